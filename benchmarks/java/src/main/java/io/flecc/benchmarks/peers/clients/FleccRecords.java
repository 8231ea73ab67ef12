package io.flecc.benchmarks.peers.clients;

import io.flecc.ComponentSpec;
import io.flecc.FleccClient;
import io.flecc.FleccMap;
import io.flecc.KeyType;
import io.flecc.PropertySet;
import io.flecc.TypeRef;
import java.util.Map;
import site.ycsb.ByteIterator;
import site.ycsb.StringByteIterator;

/** YCSB on a strong, durable map with the default settings. A record is an item, and a read copies no field. */
final class FleccRecords implements Records {
    private final FleccClient client;
    private final FleccMap<String, Map<String, String>> map;

    FleccRecords(int port, String table) {
        client = FleccClient.connect("http://" + HOST + ":" + port);
        client.define(table, ComponentSpec.of("records", KeyType.STRING));
        map = client.view(table, PropertySet.all("records"))
                .openMap(String.class, new TypeRef<Map<String, String>>() {});
    }

    @Override
    public void read(String key, Map<String, ByteIterator> result) {
        StringByteIterator.putAllAsByteIterators(result, map.get(key));
    }

    @Override
    public void insert(String key, Map<String, String> fields) {
        map.put(key, fields);
    }

    @Override
    public void update(String key, String field, String value) {
        map.compute(key, (same, privateCopy) -> {
            privateCopy.put(field, value);
            return privateCopy;
        });
    }

    @Override
    public void close() {
        client.close();
    }
}
