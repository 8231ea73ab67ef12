package io.flecc.benchmarks.peers.clients;

import io.flecc.Commit;
import io.flecc.benchmarks.report.Setup;
import java.time.Duration;

/** Opens a set-up's clients of one table, on the server at a loopback port. */
public record Clients(Setup setup, int port, String table) {
    public Flights flights() {
        return switch (setup) {
            case FLECC -> new FleccFlights(port, table, Commit.DURABLE);
            case FLECC_OPERATION -> new FleccCalledFlights(port, table);
            case FLECC_DEFERRED -> new FleccFlights(port, table, Commit.DEFERRED);
            case REDIS, REDIS_MEMORY -> new RedisFlights(port, table);
            case REDIS_LOCK -> new RedisLockedFlights(port, table, Duration.ofMillis(1));
            case REDIS_PATIENT_LOCK -> new RedisLockedFlights(port, table, Duration.ofMillis(50));
            case REDISSON_LOCK, REDISSON_CACHE -> new RedissonFlights(port, table, setup.isNearCache());
            case HAZELCAST, HAZELCAST_CACHE -> new HazelcastFlights(port, table, setup.isNearCache());
            case CAFFEINE -> new CaffeineFlights();
        };
    }

    public Records records() {
        return switch (setup) {
            case FLECC -> new FleccRecords(port, table);
            case REDIS, REDIS_MEMORY -> new RedisRecords(port, table);
            case REDISSON_CACHE -> new RedissonRecords(port, table);
            case HAZELCAST, HAZELCAST_CACHE -> new HazelcastRecords(port, table, setup.isNearCache());
            default -> throw new IllegalArgumentException(setup.id() + " has no YCSB binding");
        };
    }

    /** Returns the clients of another table, whose name has this ending. */
    public Clients beside(String ending) {
        return new Clients(setup, port, table + "-" + ending);
    }
}
