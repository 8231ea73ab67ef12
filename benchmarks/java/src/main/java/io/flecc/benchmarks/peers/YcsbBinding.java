package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.peers.clients.Records;
import io.flecc.benchmarks.report.LastWrites;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.Vector;
import site.ycsb.ByteIterator;
import site.ycsb.DB;
import site.ycsb.Status;
import site.ycsb.StringByteIterator;

/** What YCSB drives: one client of any system. A failure is thrown, since the workloads ignore a status. */
final class YcsbBinding extends DB {
    final Records records;
    final LastWrites writes = new LastWrites();

    YcsbBinding(Records records) {
        this.records = records;
    }

    /** The core workloads read all fields. */
    @Override
    public Status read(String table, String key, Set<String> fields, Map<String, ByteIterator> result) {
        records.read(key, result);
        if (result.isEmpty()) {
            throw new IllegalStateException("wrong data: " + key + " is missing");
        }
        return Status.OK;
    }

    /** The core workloads update one field at a time. */
    @Override
    public Status update(String table, String key, Map<String, ByteIterator> values) {
        values.forEach((field, bytes) -> {
            String value = bytes.toString();
            long began = System.nanoTime();
            records.update(key, field, value);
            writes.note(key, field, value, began, System.nanoTime());
        });
        return Status.OK;
    }

    @Override
    public Status insert(String table, String key, Map<String, ByteIterator> values) {
        Map<String, String> fields = StringByteIterator.getStringMap(values);
        long began = System.nanoTime();
        records.insert(key, fields);
        long ended = System.nanoTime();
        fields.forEach((field, value) -> writes.note(key, field, value, began, ended));
        return Status.OK;
    }

    @Override
    @SuppressWarnings("NonApiType") // The signature is YCSB's.
    public Status scan(
            String table, String key, int count, Set<String> fields, Vector<HashMap<String, ByteIterator>> result) {
        throw new UnsupportedOperationException("workloads A, B, C and F do not scan");
    }

    @Override
    public Status delete(String table, String key) {
        throw new UnsupportedOperationException("workloads A, B, C and F do not delete");
    }
}
