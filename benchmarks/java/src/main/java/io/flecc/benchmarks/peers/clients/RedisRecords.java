package io.flecc.benchmarks.peers.clients;

import java.util.Map;
import redis.clients.jedis.Jedis;
import site.ycsb.ByteIterator;
import site.ycsb.StringByteIterator;

/** YCSB on a hash for each record: every call is one command, and no index is kept for the scans that none makes. */
final class RedisRecords implements Records {
    private final Jedis redis;
    private final String prefix;

    RedisRecords(int port, String table) {
        redis = new Jedis(HOST, port);
        prefix = table + ":";
    }

    @Override
    public void read(String key, Map<String, ByteIterator> result) {
        StringByteIterator.putAllAsByteIterators(result, redis.hgetAll(prefix + key));
    }

    @Override
    public void insert(String key, Map<String, String> fields) {
        redis.hset(prefix + key, fields);
    }

    @Override
    public void update(String key, String field, String value) {
        redis.hset(prefix + key, field, value);
    }

    @Override
    public void close() {
        redis.close();
    }
}
