package io.flecc;

import static java.util.Objects.requireNonNull;

import java.lang.reflect.Type;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * The object behind a map, with its hooks. It changes only under the view's lock, between two steps of the state
 * machine. The keys that change have been withdrawn at the gate by the first, and are not readable before the second.
 */
final class MapEntries<K, V> implements Hooks {
    /** One value of one key. A change makes a new one. */
    static final class Cached<V> {
        final Item item;
        private final ValueType type;

        /** Null if the item is not a {@code V}, which fails the calls on its own key and not the whole map. */
        final @Nullable V decoded;

        /** A stamp under which this was the key's value, and readable. */
        volatile long stamp;

        private Cached(Item item, ValueType type, @Nullable V decoded) {
            this.item = item;
            this.type = type;
            this.decoded = decoded;
        }

        V shared() {
            return decoded != null ? decoded : copy();
        }

        V copy() {
            return decoded != null && type.isImmutable(decoded) ? decoded : requireNonNull(item.decode(type.type));
        }
    }

    /**
     * A private copy of an entry's value, for the application's function to change or leave alone. This process may
     * spell the value unlike its stored text, so only its own spelling from before the function can tell which.
     */
    final class Draft {
        final V value;
        private final Cached<V> entry;
        private final boolean isImmutable;

        /** Null if the value is immutable, or has no JSON form. */
        private final @Nullable String text;

        private Draft(Cached<V> entry) {
            this.entry = entry;
            value = entry.copy();
            isImmutable = valueType.isImmutable(value);
            text = isImmutable ? null : textOrNull();
        }

        private @Nullable String textOrNull() {
            try {
                return Item.encode(property, entry.item.key(), value, codec).json();
            } catch (NotCommittedException reportedIfItIsKept) {
                return null;
            }
        }

        /** Returns the entry for the function's result, which is the old one if the value was left alone. */
        @SuppressWarnings("ReferenceEquality") // An equal value may be spelt differently.
        Cached<V> finish(K key, V result) {
            if (result != value) {
                return encode(key, result);
            }
            Cached<V> changed = isImmutable ? entry : encode(key, result);
            return Objects.equals(changed.item.json(), text) ? entry : changed;
        }
    }

    /** How many times too large evictions may leave the table, as they do after a wide section. */
    private static final int SLACK = 8;

    final String property;
    final KeyType keyType;

    /** Such a table never shrinks, so evictions replace one that has become far too large. */
    volatile ConcurrentHashMap<K, Cached<V>> byKey = new ConcurrentHashMap<>();

    /** A stamp under which the whole view was readable. */
    volatile long wholeStamp;

    private final Class<K> keyClass;
    private final ValueType valueType;
    private final Codec codec;

    /** What the last write section set or removed. */
    private final ArrayList<Item> written = new ArrayList<>();

    /** The most entries that the present table has had before an eviction. */
    private int mostEntries;

    MapEntries(String property, Class<K> keyClass, Type valueType, Codec codec) {
        if (keyClass != Long.class && keyClass != String.class) {
            throw new IllegalArgumentException("a map's keys are Long or String, not " + keyClass.getName());
        }
        this.property = property;
        this.keyClass = keyClass;
        this.keyType = keyClass == Long.class ? KeyType.INTEGER : KeyType.STRING;
        this.valueType = new ValueType(requireNonNull(valueType, "valueType"), codec);
        this.codec = codec;
    }

    K cast(Object key) {
        return keyClass.cast(requireNonNull(key, "key"));
    }

    Key keyOf(Object key) {
        return cast(key) instanceof Long number ? Key.of(number) : Key.of((String) key);
    }

    private K typed(Key key) {
        return cast(keyType == KeyType.STRING ? key.asString() : Long.valueOf(key.asLong()));
    }

    /** Sorted, since the table's own order changes as a bounded map evicts and loads the same entries. */
    List<K> keys() {
        return byKey.keySet().stream().sorted().toList();
    }

    Cached<V> encode(K key, V value) {
        Item item = Item.encode(property, keyOf(key), value, codec);
        return new Cached<>(item, valueType, valueType.ownCopy(value, item));
    }

    Draft draft(Cached<V> entry) {
        return new Draft(entry);
    }

    /** Begins a write section's record. */
    void forgetWrites() {
        written.clear();
    }

    /** Call this only after the application's function has returned. Null removes. */
    void write(K key, @Nullable Cached<V> value) {
        if (value != null) {
            if (byKey.put(key, value) != value) {
                written.add(value.item);
            }
        } else if (byKey.containsKey(key)) {
            written.add(new Item(property, keyOf(key), 0, null, codec));
            byKey.remove(key);
        }
    }

    @Override
    public void extract(PropertySet scope, Image image) {
        image.markExact();
        written.forEach(image::add);
    }

    @Override
    public void merge(List<Item> items) {
        for (Item item : items) {
            if (item.property().equals(property) && item.key().type() == keyType) {
                K key = typed(item.key());
                if (item.isAbsent()) {
                    byKey.remove(key);
                } else {
                    byKey.put(key, new Cached<>(item, valueType, decodeOrNull(item)));
                }
            }
        }
    }

    @Override
    public void evict(List<Item> items) {
        mostEntries = Math.max(mostEntries, byKey.size());
        merge(items);
        if (mostEntries / SLACK > byKey.size()) {
            byKey = new ConcurrentHashMap<>(byKey);
            mostEntries = 0;
            // Between sections this serves only a rollback, which looks for entries that are present.
            written.removeIf(item -> !byKey.containsKey(typed(item.key())));
            written.trimToSize();
        }
    }

    private @Nullable V decodeOrNull(Item item) {
        try {
            return item.decode(valueType.type);
        } catch (NotCommittedException reportedByEachRead) {
            return null;
        }
    }
}
