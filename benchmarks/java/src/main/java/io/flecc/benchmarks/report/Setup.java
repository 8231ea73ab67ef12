package io.flecc.benchmarks.report;

import com.fasterxml.jackson.annotation.JsonValue;
import java.util.Locale;

/** One system, configured and used in one way. */
public enum Setup {
    FLECC("Flecc, strong", Writes.SYNCED, Reads.HELD),
    FLECC_DEFERRED("Flecc, deferred", Writes.IN_MEMORY, Reads.HELD),
    FLECC_OPERATION("Flecc, operation", Writes.SYNCED, Reads.HELD),
    REDIS("Redis", Writes.SYNCED, Reads.REMOTE),
    REDIS_MEMORY("Redis, no persistence", Writes.IN_MEMORY, Reads.REMOTE),
    REDIS_LOCK("Redis lock, retry within 1 ms", Writes.SYNCED, Reads.REMOTE),
    REDIS_PATIENT_LOCK("Redis lock, retry within 50 ms", Writes.SYNCED, Reads.REMOTE),
    REDISSON_LOCK("Redisson RLock", Writes.SYNCED, Reads.REMOTE),
    REDISSON_CACHE("Redisson local cached map", Writes.SYNCED, Reads.NEAR_CACHE),
    HAZELCAST("Hazelcast", Writes.IN_MEMORY, Reads.REMOTE),
    HAZELCAST_CACHE("Hazelcast near cache", Writes.IN_MEMORY, Reads.NEAR_CACHE),
    CAFFEINE("Caffeine, one process", Writes.IN_MEMORY, Reads.UNSHARED);

    /** Where a write is when it returns. */
    public enum Writes {
        SYNCED,
        IN_MEMORY
    }

    /** Where a warm read is answered. */
    public enum Reads {
        /** In the client, under a grant. */
        HELD,
        REMOTE,
        /** In the client, which hears of a change some time after it. */
        NEAR_CACHE,
        /** In a process that shares its data with no other. */
        UNSHARED
    }

    public final String label;
    public final Writes writes;
    public final Reads reads;

    Setup(String label, Writes writes, Reads reads) {
        this.label = label;
        this.writes = writes;
        this.reads = reads;
    }

    @JsonValue
    public String id() {
        return name().toLowerCase(Locale.ROOT);
    }

    public boolean isFlecc() {
        return reads == Reads.HELD;
    }

    public boolean isDurable() {
        return writes == Writes.SYNCED;
    }

    public boolean isNeverStale() {
        return reads == Reads.HELD || reads == Reads.REMOTE;
    }

    public boolean isNearCache() {
        return reads == Reads.NEAR_CACHE;
    }

    public boolean isLock() {
        return this == REDIS_LOCK || this == REDIS_PATIENT_LOCK || this == REDISSON_LOCK;
    }
}
