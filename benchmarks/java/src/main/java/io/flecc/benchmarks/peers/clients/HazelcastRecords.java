package io.flecc.benchmarks.peers.clients;

import io.flecc.benchmarks.peers.clients.HazelcastValues.Fields;
import java.util.Map;
import site.ycsb.ByteIterator;
import site.ycsb.StringByteIterator;

/** YCSB on a Hazelcast map. An update sends only its field, in an entry processor. */
final class HazelcastRecords extends HazelcastConnection<String, Fields> implements Records {
    HazelcastRecords(int port, String table, boolean cached) {
        super(port, table, cached);
    }

    @Override
    public void read(String key, Map<String, ByteIterator> result) {
        StringByteIterator.putAllAsByteIterators(result, map.get(key).byName());
    }

    @Override
    public void insert(String key, Map<String, String> fields) {
        map.set(key, new Fields(fields));
    }

    @Override
    public void update(String key, String field, String value) {
        map.executeOnKey(key, new HazelcastValues.SetField(field, value));
    }
}
