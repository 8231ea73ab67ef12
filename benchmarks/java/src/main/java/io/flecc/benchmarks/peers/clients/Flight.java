package io.flecc.benchmarks.peers.clients;

/** The value of every job but YCSB. */
public record Flight(long seats, long free) {
    /** Returns this flight with a seat taken, after the check that each system's own script makes too. */
    public Flight reserve() {
        if (free < 1) {
            throw new IllegalStateException("sold out");
        }
        return new Flight(seats, free - 1);
    }
}
