package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.report.Setup;

/** How long one row is warmed and measured in one pass. */
record Timing(long warmUpMillis, int rounds, long roundMillis) {
    static final Timing QUICK = new Timing(3000, 5, 300);
    static final Timing LONG = new Timing(5000, 5, 1000);

    static Timing ofSeconds(double seconds) {
        long millis = Math.round(seconds * 1000);
        return new Timing(millis, 5, millis / 5);
    }

    long measuredMillis() {
        return rounds * roundMillis;
    }

    /** These clients have far more Java for the compiler to get through, so they get twice the warm-up. */
    Timing forCold(Setup setup) {
        return switch (setup) {
            case HAZELCAST, HAZELCAST_CACHE, REDISSON_LOCK, REDISSON_CACHE ->
                new Timing(2 * warmUpMillis, rounds, roundMillis);
            default -> this;
        };
    }
}
