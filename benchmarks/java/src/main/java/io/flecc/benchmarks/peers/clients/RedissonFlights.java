package io.flecc.benchmarks.peers.clients;

import java.util.concurrent.TimeUnit;
import org.redisson.api.RLock;
import org.redisson.api.RMap;
import org.redisson.client.codec.Codec;
import org.redisson.codec.Kryo5Codec;

/** A Redisson map with its default codec, and an {@code RLock} for each flight. */
final class RedissonFlights extends RedissonConnection implements Flights {
    private final Long[] keys = Flights.numbers();
    private final RMap<Long, Flight> map;
    private final RLock[] locks;

    RedissonFlights(int port, String table, boolean cached) {
        super(port);
        Codec codec = new Kryo5Codec();
        map = cached ? localCachedMap(table, codec) : redisson.getMap(table, codec);
        locks = Flights.keys(flight -> redisson.getLock(table + ":lock:" + flight), RLock[]::new);
    }

    @Override
    public Flight read(int flight) {
        return map.get(keys[flight]);
    }

    @Override
    public void write(int flight, Flight value) {
        map.fastPut(keys[flight], value);
    }

    /** Right only without the local cache. A fixed lease spares the lock its watchdog. */
    @Override
    public void reserve(int flight) {
        locks[flight].lock(30, TimeUnit.SECONDS);
        try {
            write(flight, read(flight).reserve());
        } finally {
            locks[flight].unlock();
        }
    }
}
