/** What the comparison with peers measures, and how figures become ratios and tables. It needs no peer. */
package io.flecc.benchmarks.report;
