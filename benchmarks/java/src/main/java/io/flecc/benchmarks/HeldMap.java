package io.flecc.benchmarks;

import io.flecc.Codec;
import io.flecc.ComponentSpec;
import io.flecc.Directory;
import io.flecc.FleccClient;
import io.flecc.FleccMap;
import io.flecc.KeyType;
import io.flecc.PropertySet;
import java.lang.reflect.Type;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;
import org.openjdk.jmh.annotations.Scope;
import org.openjdk.jmh.annotations.Setup;
import org.openjdk.jmh.annotations.State;
import org.openjdk.jmh.annotations.TearDown;

/** A strong map over a loopback connection, which holds a grant on each of its keys. */
@State(Scope.Benchmark)
public class HeldMap {
    /** A power of two, so that a mask picks the next key. */
    static final int KEYS = 1024;

    /** The map's values. */
    public record Flight(long seats, long sold) {}

    /** Boxed beforehand, and apart, so that their grants do not join into one interval. */
    final Long[] keys =
            LongStream.range(0, KEYS).map(index -> 2 * index).boxed().toArray(Long[]::new);

    final AtomicLong codecCalls = new AtomicLong();

    /** A trigger variable is read after each run of a view's hooks, so one can count them. */
    final AtomicLong hookRuns = new AtomicLong();

    FleccClient client;
    FleccMap<Long, Flight> map;
    private Directory directory;

    /** Another client writes the values, so that the map has had to fetch and decode them. */
    @Setup
    public void open() {
        directory = Directory.temporary();
        directory.define("airline", ComponentSpec.of("flights", KeyType.INTEGER));
        try (FleccClient office = FleccClient.embedded(directory)) {
            office.map("airline", "flights", Long.class, Flight.class).updateAll(List.of(keys), flights -> {
                for (Long key : keys) {
                    flights.put(key, new Flight(150, 0));
                }
            });
        }
        client = FleccClient.builder().codec(new CountingCodec()).connect(directory.listen(0));
        map = client.view("airline", PropertySet.all("flights"))
                .variable("hookRuns", hookRuns::incrementAndGet)
                .openMap(Long.class, Flight.class);
        for (Long key : keys) {
            Objects.requireNonNull(map.get(key));
        }
    }

    @TearDown
    public void close() {
        client.close();
        directory.close();
    }

    private final class CountingCodec implements Codec {
        @Override
        public String encode(Object value) throws Exception {
            codecCalls.incrementAndGet();
            return Codec.jackson().encode(value);
        }

        @Override
        public @Nullable Object decode(String json, Type type) throws Exception {
            codecCalls.incrementAndGet();
            return Codec.jackson().decode(json, type);
        }
    }
}
