/** Each system's client, behind the two interfaces that the jobs use. */
package io.flecc.benchmarks.peers.clients;
