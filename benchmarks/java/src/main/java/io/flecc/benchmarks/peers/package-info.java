/** Runs Flecc and its peers side by side. Only the Maven profile {@code peers} builds this. */
package io.flecc.benchmarks.peers;
