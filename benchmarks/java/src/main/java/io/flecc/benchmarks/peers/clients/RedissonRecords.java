package io.flecc.benchmarks.peers.clients;

import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.redisson.api.RLocalCachedMap;
import org.redisson.client.codec.StringCodec;
import site.ycsb.ByteIterator;
import site.ycsb.StringByteIterator;
import site.ycsb.workloads.CoreWorkload;

/**
 * YCSB on a local cached map, with an entry for each field. With an entry for each record, an update would start from
 * a copy that may be stale, and undo other clients' fields.
 */
final class RedissonRecords extends RedissonConnection implements Records {
    private static final List<String> FIELDS = IntStream.range(
                    0, Integer.parseInt(CoreWorkload.FIELD_COUNT_PROPERTY_DEFAULT))
            .mapToObj(field -> CoreWorkload.FIELD_NAME_PREFIX_DEFAULT + field)
            .toList();

    private final RLocalCachedMap<String, String> map;

    /** Kept, so that a read builds and hashes no key for each field. */
    private final Map<String, List<String>> entryKeys = new HashMap<>();

    RedissonRecords(int port, String table) {
        super(port);
        map = localCachedMap(table, StringCodec.INSTANCE);
        map.preloadCache(1000);
    }

    private static String entryKey(String key, String field) {
        return key + ":" + field;
    }

    @Override
    public void read(String key, Map<String, ByteIterator> result) {
        List<String> entries = entryKeys.computeIfAbsent(
                key,
                record -> FIELDS.stream().map(field -> entryKey(record, field)).toList());
        for (int field = 0; field < FIELDS.size(); field++) {
            result.put(FIELDS.get(field), new StringByteIterator(map.get(entries.get(field))));
        }
    }

    @Override
    public void insert(String key, Map<String, String> fields) {
        Map<String, String> entries = new HashMap<>();
        fields.forEach((field, value) -> entries.put(entryKey(key, field), value));
        map.putAll(entries);
    }

    @Override
    public void update(String key, String field, String value) {
        map.fastPut(entryKey(key, field), value);
    }
}
