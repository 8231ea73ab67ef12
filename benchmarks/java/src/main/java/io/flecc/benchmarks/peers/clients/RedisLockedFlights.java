package io.flecc.benchmarks.peers.clients;

import java.time.Duration;
import java.util.UUID;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.locks.LockSupport;
import redis.clients.jedis.params.SetParams;

/** Reserves under Redis's single-instance lock: {@code SET NX PX}, and a script that deletes only its own token. */
final class RedisLockedFlights extends RedisFlights {
    private static final String UNLOCK =
            "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1]) or 0";

    private final SetParams ifFree = SetParams.setParams().nx().px(30_000);
    private final String owner = UUID.randomUUID().toString();
    private final byte[][] locks;
    private final byte[] unlockDigest;
    private final long longestDelayNanos;
    private long acquisitions;

    /** A client that finds the lock taken tries again after a random delay, up to the longest. */
    RedisLockedFlights(int port, String table, Duration longestDelay) {
        super(port, table);
        locks = Flights.keys(flight -> bytes(table + ":lock:" + flight), byte[][]::new);
        unlockDigest = redis.scriptLoad(bytes(UNLOCK));
        longestDelayNanos = longestDelay.toNanos();
    }

    @Override
    public void reserve(int flight) {
        byte[] token = bytes(owner + acquisitions++);
        while (redis.set(locks[flight], token, ifFree) == null) {
            LockSupport.parkNanos(ThreadLocalRandom.current().nextLong(longestDelayNanos));
        }
        try {
            write(flight, read(flight).reserve());
        } finally {
            redis.evalsha(unlockDigest, 1, locks[flight], token);
        }
    }
}
