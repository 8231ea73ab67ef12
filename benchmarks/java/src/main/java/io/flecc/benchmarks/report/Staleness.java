package io.flecc.benchmarks.report;

/** How many reads missed a write that had been acknowledged before they began. */
public record Staleness(Setup setup, long writes, long reads, long stale) {
    Staleness plus(Staleness other) {
        return new Staleness(setup, writes + other.writes, reads + other.reads, stale + other.stale);
    }
}
