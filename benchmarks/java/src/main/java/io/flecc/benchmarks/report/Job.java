package io.flecc.benchmarks.report;

import static io.flecc.benchmarks.report.Setup.CAFFEINE;
import static io.flecc.benchmarks.report.Setup.FLECC;
import static io.flecc.benchmarks.report.Setup.FLECC_DEFERRED;
import static io.flecc.benchmarks.report.Setup.FLECC_OPERATION;
import static io.flecc.benchmarks.report.Setup.HAZELCAST;
import static io.flecc.benchmarks.report.Setup.HAZELCAST_CACHE;
import static io.flecc.benchmarks.report.Setup.REDIS;
import static io.flecc.benchmarks.report.Setup.REDISSON_CACHE;
import static io.flecc.benchmarks.report.Setup.REDISSON_LOCK;
import static io.flecc.benchmarks.report.Setup.REDIS_LOCK;
import static io.flecc.benchmarks.report.Setup.REDIS_MEMORY;
import static io.flecc.benchmarks.report.Setup.REDIS_PATIENT_LOCK;

import com.fasterxml.jackson.annotation.JsonValue;
import java.util.List;
import java.util.Locale;

/**
 * What the clients do. Jobs run in this order, so that YCSB has warmed the Hazelcast member's compiler before the
 * shorter jobs meet it, and the workloads with a target come last in their JVM.
 */
public enum Job {
    YCSB_A("YCSB A, 50% updates", 4),
    YCSB_F("YCSB F, 50% read-modify-write", 4),
    YCSB_B("YCSB B, 5% updates", 4),
    YCSB_C("YCSB C, reads only", 4),
    HOT("One hot item, 16 clients", 16),
    UPDATE("Uncontended update", 1),
    READ("Read", 1),
    READ_TWO("Read, two threads", 2),
    STALE("Stale reads", 4);

    public final String label;
    public final int threads;

    Job(String label, int threads) {
        this.label = label;
        this.threads = threads;
    }

    @JsonValue
    public String id() {
        return name().toLowerCase(Locale.ROOT);
    }

    public boolean isYcsb() {
        return name().startsWith("YCSB");
    }

    /** Returns the set-ups that do this job. */
    public List<Setup> setups() {
        return switch (this) {
            case YCSB_A, YCSB_F, YCSB_B, YCSB_C ->
                List.of(FLECC, REDIS, REDIS_MEMORY, HAZELCAST, HAZELCAST_CACHE, REDISSON_CACHE);
            case HOT ->
                List.of(
                        FLECC,
                        REDIS_LOCK,
                        REDIS_PATIENT_LOCK,
                        REDISSON_LOCK,
                        FLECC_OPERATION,
                        REDIS,
                        REDIS_MEMORY,
                        HAZELCAST);
            case UPDATE -> List.of(FLECC, REDIS, REDIS_LOCK, REDISSON_LOCK, FLECC_DEFERRED, REDIS_MEMORY, HAZELCAST);
            case READ -> List.of(FLECC, REDIS_MEMORY, HAZELCAST, HAZELCAST_CACHE, REDISSON_CACHE, CAFFEINE);
            case READ_TWO -> List.of(FLECC, HAZELCAST_CACHE, REDISSON_CACHE, CAFFEINE);
            case STALE -> List.of(FLECC, REDIS, HAZELCAST, HAZELCAST_CACHE, REDISSON_CACHE);
        };
    }
}
