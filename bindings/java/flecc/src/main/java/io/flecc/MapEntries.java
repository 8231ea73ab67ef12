package io.flecc;

import static java.util.Objects.requireNonNull;

import java.lang.reflect.Type;
import java.math.BigDecimal;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * The object behind a map, with its hooks. It changes only under the view's lock, between two steps of the state
 * machine that each retire the gate's stamp, and the keys that change are not readable in between.
 */
final class MapEntries<K, V> implements Hooks {
    /** One value of one key. A change makes a new one. */
    static final class Cached<V> {
        /** Values that need no copying. */
        private static final Set<Class<?>> IMMUTABLE =
                Set.of(String.class, Long.class, Integer.class, Double.class, Boolean.class, BigDecimal.class);

        final Item item;
        private final Type type;

        /** Null if the item is not a {@code V}, which fails the calls on its own key and not the whole map. */
        final @Nullable V decoded;

        /** A stamp under which this was the key's value, and readable. */
        volatile long stamp;

        private Cached(Item item, Type type, @Nullable V decoded) {
            this.item = item;
            this.type = type;
            this.decoded = decoded;
        }

        V shared() {
            return decoded != null ? decoded : copy();
        }

        V copy() {
            return decoded != null && IMMUTABLE.contains(decoded.getClass())
                    ? decoded
                    : requireNonNull(item.decode(type));
        }
    }

    final String property;
    final KeyType keyType;
    final ConcurrentHashMap<K, Cached<V>> byKey = new ConcurrentHashMap<>();

    /** A stamp under which the whole view was readable. */
    volatile long wholeStamp;

    private final Class<K> keyClass;
    private final Type valueType;
    private final Codec codec;

    /** What the last write section set or removed. */
    private final List<Item> written = new ArrayList<>();

    MapEntries(String property, Class<K> keyClass, Type valueType, Codec codec) {
        if (keyClass != Long.class && keyClass != String.class) {
            throw new IllegalArgumentException("a map's keys are Long or String, not " + keyClass.getName());
        }
        this.property = property;
        this.keyClass = keyClass;
        this.keyType = keyClass == Long.class ? KeyType.INTEGER : KeyType.STRING;
        this.valueType = requireNonNull(valueType, "valueType");
        this.codec = codec;
    }

    K cast(Object key) {
        return keyClass.cast(requireNonNull(key, "key"));
    }

    Key keyOf(Object key) {
        return cast(key) instanceof Long number ? Key.of(number) : Key.of((String) key);
    }

    /** Decoding it again makes the map's own copy, and refuses a value that nobody could read back. */
    Cached<V> encode(K key, V value) {
        Item item = Item.encode(property, keyOf(key), value, codec);
        return new Cached<>(item, valueType, item.decode(valueType));
    }

    /** Begins a write section's record. */
    void forgetWrites() {
        written.clear();
    }

    /** Call this only after the application's function has returned. Null removes. */
    void write(K key, @Nullable Cached<V> value) {
        if (value != null) {
            written.add(value.item);
            byKey.put(key, value);
        } else if (byKey.containsKey(key)) {
            written.add(new Item(property, keyOf(key), 0, null, codec));
            byKey.remove(key);
        }
    }

    @Override
    public void extract(PropertySet scope, Image image) {
        written.forEach(image::add);
    }

    @Override
    public void merge(List<Item> items) {
        for (Item item : items) {
            if (item.property().equals(property) && item.key().type() == keyType) {
                K key = cast(
                        keyType == KeyType.STRING
                                ? item.key().asString()
                                : Long.valueOf(item.key().asLong()));
                if (item.isAbsent()) {
                    byKey.remove(key);
                } else {
                    byKey.put(key, new Cached<>(item, valueType, decodeOrNull(item)));
                }
            }
        }
    }

    private @Nullable V decodeOrNull(Item item) {
        try {
            return item.decode(valueType);
        } catch (NotCommittedException reportedByEachRead) {
            return null;
        }
    }
}
