package io.flecc.benchmarks.peers.clients;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;

/** The floor: a cache with no bound and no expiry, which no other process sees. */
final class CaffeineFlights implements Flights {
    /** It stands in for a server, so it outlives each client. */
    private static final Cache<Long, Flight> CACHE = Caffeine.newBuilder().build();

    private final Long[] keys = Flights.numbers();

    @Override
    public Flight read(int flight) {
        return CACHE.getIfPresent(keys[flight]);
    }

    @Override
    public void write(int flight, Flight value) {
        CACHE.put(keys[flight], value);
    }

    @Override
    public void reserve(int flight) {
        CACHE.asMap().compute(keys[flight], (key, value) -> value.reserve());
    }

    @Override
    public void close() {}
}
