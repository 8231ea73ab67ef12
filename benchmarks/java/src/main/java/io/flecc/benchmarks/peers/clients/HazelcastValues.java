package io.flecc.benchmarks.peers.clients;

import com.hazelcast.config.SerializationConfig;
import com.hazelcast.config.SerializerConfig;
import com.hazelcast.map.EntryProcessor;
import com.hazelcast.nio.ObjectDataInput;
import com.hazelcast.nio.ObjectDataOutput;
import com.hazelcast.nio.serialization.StreamSerializer;
import java.io.IOException;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** What clients and the member exchange, each with a serializer of its own: Java's serialization is far slower. */
final class HazelcastValues {
    record Fields(Map<String, String> byName) {}

    record Reserve() implements EntryProcessor<Long, Flight, Long> {
        @Override
        public Long process(Map.Entry<Long, Flight> entry) {
            Flight reserved = entry.getValue().reserve();
            entry.setValue(reserved);
            return reserved.free();
        }
    }

    record SetField(String field, String value) implements EntryProcessor<String, Fields, @Nullable Void> {
        @Override
        public @Nullable Void process(Map.Entry<String, Fields> entry) {
            Fields decodedCopy = entry.getValue();
            decodedCopy.byName().put(field, value);
            entry.setValue(decodedCopy);
            return null;
        }
    }

    private interface Writing<T> {
        void write(ObjectDataOutput out, T value) throws IOException;
    }

    private interface Reading<T> {
        T read(ObjectDataInput in) throws IOException;
    }

    private record Format<T>(int id, Writing<T> writing, Reading<T> reading) implements StreamSerializer<T> {
        @Override
        public int getTypeId() {
            return id;
        }

        @Override
        public void write(ObjectDataOutput out, T value) throws IOException {
            writing.write(out, value);
        }

        @Override
        public T read(ObjectDataInput in) throws IOException {
            return reading.read(in);
        }
    }

    private HazelcastValues() {}

    static void register(SerializationConfig config) {
        config.setAllowUnsafe(true).setUseNativeByteOrder(true);
        add(config, Flight.class, HazelcastValues::writeFlight, in -> new Flight(in.readLong(), in.readLong()));
        add(config, Fields.class, HazelcastValues::writeFields, HazelcastValues::readFields);
        add(config, Reserve.class, (out, reserve) -> {}, in -> new Reserve());
        add(config, SetField.class, HazelcastValues::writeSet, in -> new SetField(in.readString(), in.readString()));
    }

    private static <T> void add(SerializationConfig config, Class<T> type, Writing<T> writing, Reading<T> reading) {
        Format<T> format = new Format<>(config.getSerializerConfigs().size() + 1, writing, reading);
        config.addSerializerConfig(new SerializerConfig().setTypeClass(type).setImplementation(format));
    }

    private static void writeFlight(ObjectDataOutput out, Flight flight) throws IOException {
        out.writeLong(flight.seats());
        out.writeLong(flight.free());
    }

    private static void writeSet(ObjectDataOutput out, SetField set) throws IOException {
        out.writeString(set.field());
        out.writeString(set.value());
    }

    private static void writeFields(ObjectDataOutput out, Fields fields) throws IOException {
        out.writeInt(fields.byName().size());
        for (Map.Entry<String, String> field : fields.byName().entrySet()) {
            out.writeString(field.getKey());
            out.writeString(field.getValue());
        }
    }

    private static Fields readFields(ObjectDataInput in) throws IOException {
        Map<String, String> byName = new HashMap<>();
        for (int left = in.readInt(); left > 0; left--) {
            byName.put(in.readString(), in.readString());
        }
        return new Fields(byName);
    }
}
