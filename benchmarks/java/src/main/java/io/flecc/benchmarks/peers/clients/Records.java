package io.flecc.benchmarks.peers.clients;

import java.util.Map;
import site.ycsb.ByteIterator;

/** One client of YCSB's table, with a connection of its own. */
public interface Records extends Client {
    /** Puts all of a record's fields into {@code result}. */
    void read(String key, Map<String, ByteIterator> result);

    void insert(String key, Map<String, String> fields);

    /** Sets one field, and loses no other client's change to another. */
    void update(String key, String field, String value);
}
