package io.flecc;

import static java.util.Objects.requireNonNull;

import io.flecc.MapEntries.Cached;
import java.time.Duration;
import java.util.Collection;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiFunction;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/** One handle to a map. A read of one key takes no lock; everything else is a section. */
final class CoherentMap<K, V> extends Control<MapEntries<K, V>> implements FleccMap<K, V> {
    private final MapEntries<K, V> entries;
    private final long gate;

    CoherentMap(Open<MapEntries<K, V>> open, long timeoutNanos) {
        super(open, timeoutNanos);
        entries = replica.hooked.object;
        gate = replica.gate;
    }

    @Override
    public <R> R call(String operation, K key, @Nullable Object arguments, Class<R> result) {
        return Invocation.call(
                this, operation, PropertySet.item(entries.property, entries.keyOf(key)), arguments, result, null);
    }

    @Override
    public <R> R call(String operation, K key, @Nullable Object arguments, Class<R> result, String idempotencyKey) {
        return callAll(operation, List.of(key), arguments, result, idempotencyKey);
    }

    @Override
    public <R> R callAll(String operation, Collection<? extends K> keys, @Nullable Object arguments, Class<R> result) {
        return Invocation.call(this, operation, scopeOf(keys), arguments, result, null);
    }

    @Override
    public <R> R callAll(
            String operation,
            Collection<? extends K> keys,
            @Nullable Object arguments,
            Class<R> result,
            String idempotencyKey) {
        requireNonNull(idempotencyKey, "idempotencyKey");
        return Invocation.call(this, operation, scopeOf(keys), arguments, result, idempotencyKey);
    }

    @Override
    public FleccMap<K, V> withTimeout(Duration timeout) {
        return new CoherentMap<>(open, Deadline.nanosOf("timeout", timeout));
    }

    /**
     * With no lock, an entry may be uncommitted or half merged, unless the key stayed readable from before the entry
     * was looked up until after. The gate can tell that of a remembered stamp, which so serves as the first look:
     *
     * <ol>
     *   <li>{@code wholeStamp}, which must be read before the entry, or
     *   <li>the entry's own, which {@link #findAndStamp} sets only after seeing it on both sides of this very entry.
     * </ol>
     */
    private @Nullable Cached<V> find(Object key) {
        Inside.forbid();
        long wholeStamp = entries.wholeStamp;
        Cached<V> entry = entries.byKey.get(key);
        if (entry == null) {
            return findAndStamp(key, 0);
        }
        long remembered = entry.stamp;
        long stamp = Native.check(gate, remembered);
        return stamp != 0 && (stamp == remembered || stamp == wholeStamp) ? entry : findAndStamp(key, stamp);
    }

    /** An absent key is always put to the state machine, which knows whether it lies outside the view. */
    private @Nullable Cached<V> findAndStamp(Object key, long seenStamp) {
        Key address = entries.keyOf(key);
        long stamp = seenStamp;
        if (Replica.isWhole(stamp)) {
            entries.wholeStamp = stamp;
        } else {
            stamp = Operation.MAY_READ_ITEM
                    .call(replica.view, new Writer().text(entries.property).key(address))
                    .number();
        }
        Cached<V> entry = entries.byKey.get(key);
        if (stamp == 0 || Native.check(gate, stamp) != stamp) {
            return findInSection(key, address);
        }
        if (entry != null) {
            entry.stamp = stamp;
        }
        return entry;
    }

    private @Nullable Cached<V> findInSection(Object key, Key address) {
        replica.beginRead(PropertySet.item(entries.property, address), timeoutNanos);
        try {
            return entries.byKey.get(key);
        } finally {
            replica.endRead();
        }
    }

    private <R extends @Nullable Object> R read(@Nullable PropertySet scope, Supplier<R> section) {
        return new ObjectView<>(open, timeoutNanos, scope).read(object -> section.get());
    }

    private <R extends @Nullable Object, X extends Exception> R write(
            @Nullable PropertySet scope, SectionFunction<MapEntries<K, V>, R, X> section) throws X {
        return replica.write(scope, timeoutNanos, object -> {
            object.forgetWrites();
            return section.apply(object);
        });
    }

    private PropertySet scopeOf(Collection<? extends K> keys) {
        return PropertySet.of(
                entries.property, Domain.of(keys.stream().map(entries::keyOf).toList()));
    }

    /** An entry before and after a write section. */
    private record Step<V>(
            @Nullable Cached<V> before, @Nullable Cached<V> after) {}

    private Step<V> change(K key, UnaryOperator<@Nullable Cached<V>> change) {
        return write(PropertySet.item(entries.property, entries.keyOf(key)), object -> {
            Cached<V> before = entries.byKey.get(key);
            Cached<V> after = change.apply(before);
            object.write(key, after);
            return new Step<>(before, after);
        });
    }

    private static <V> @Nullable V shared(@Nullable Cached<V> entry) {
        return entry == null ? null : entry.shared();
    }

    /** Never fails, since the write has been committed by now. */
    private static <V> @Nullable V replaced(Step<V> step) {
        return step.before() == null ? null : step.before().decoded;
    }

    private @Nullable Cached<V> encodeUnlessNull(K key, @Nullable V value) {
        return value == null ? null : entries.encode(key, value);
    }

    @Override
    public @Nullable V get(Object key) {
        return shared(find(key));
    }

    @Override
    public boolean containsKey(Object key) {
        return find(key) != null;
    }

    @Override
    public Map<K, V> getAll(Collection<? extends K> keys) {
        List<K> wanted = List.copyOf(keys);
        return read(scopeOf(wanted), () -> Collections.unmodifiableMap(collect(wanted, Cached::shared)));
    }

    @Override
    public Map<K, V> snapshot() {
        return read(null, () -> Collections.unmodifiableMap(collect(entries.keys(), Cached::shared)));
    }

    List<K> keys() {
        return read(null, entries::keys);
    }

    private <T> Map<K, T> collect(Collection<K> keys, Function<Cached<V>, T> value) {
        Map<K, T> values = new LinkedHashMap<>();
        for (K key : keys) {
            Cached<V> entry = entries.byKey.get(key);
            if (entry != null) {
                values.put(key, value.apply(entry));
            }
        }
        return values;
    }

    @Override
    public int size() {
        return read(null, () -> entries.byKey.size());
    }

    @Override
    public boolean isEmpty() {
        return size() == 0;
    }

    @Override
    public boolean containsValue(Object value) {
        return snapshot().containsValue(requireNonNull(value, "value"));
    }

    @Override
    public @Nullable V put(K key, V value) {
        Cached<V> entry = entries.encode(key, value);
        return replaced(change(key, before -> entry));
    }

    @Override
    public @Nullable V putIfAbsent(K key, V value) {
        Cached<V> entry = entries.encode(key, value);
        return shared(change(key, before -> before == null ? entry : before).before());
    }

    @Override
    public @Nullable V replace(K key, V value) {
        Cached<V> entry = entries.encode(key, value);
        return replaced(change(key, before -> before == null ? null : entry));
    }

    @Override
    public boolean replace(K key, V expected, V value) {
        return swap(key, requireNonNull(expected, "expected"), entries.encode(key, value));
    }

    @Override
    public @Nullable V remove(Object key) {
        return replaced(change(entries.cast(key), before -> null));
    }

    /** Says whether there was an entry, even one that is not a {@code V}. */
    boolean delete(Object key) {
        return change(entries.cast(key), before -> null).before() != null;
    }

    @Override
    public boolean remove(Object key, @Nullable Object expected) {
        K typed = entries.cast(key);
        return expected != null && swap(typed, expected, null);
    }

    private boolean swap(K key, Object expected, @Nullable Cached<V> entry) {
        Step<V> step = change(key, before -> expected.equals(shared(before)) ? entry : before);
        return step.before() != step.after();
    }

    @Override
    public @Nullable V compute(K key, BiFunction<? super K, ? super @Nullable V, ? extends @Nullable V> function) {
        requireNonNull(function, "function");
        UnaryOperator<@Nullable Cached<V>> change = before -> {
            if (before == null) {
                return encodeUnlessNull(key, function.apply(key, null));
            }
            var draft = entries.draft(before);
            V result = function.apply(key, draft.value);
            return result == null ? null : draft.finish(key, result);
        };
        return shared(change(key, change).after());
    }

    @Override
    public @Nullable V computeIfAbsent(K key, Function<? super K, ? extends @Nullable V> function) {
        requireNonNull(function, "function");
        Cached<V> present = find(key);
        return shared(
                present != null
                        ? present
                        : change(key, before -> before != null ? before : encodeUnlessNull(key, function.apply(key)))
                                .after());
    }

    @Override
    public @Nullable V computeIfPresent(K key, BiFunction<? super K, ? super V, ? extends @Nullable V> function) {
        requireNonNull(function, "function");
        return compute(key, (same, value) -> value == null ? null : function.apply(key, value));
    }

    @Override
    public @Nullable V merge(K key, V value, BiFunction<? super V, ? super V, ? extends @Nullable V> function) {
        requireNonNull(value, "value");
        requireNonNull(function, "function");
        return compute(key, (same, present) -> present == null ? value : function.apply(present, value));
    }

    /** Lets {@code section} change private copies of the keys' values, and writes what it has changed. */
    private <X extends Exception> Map<K, V> update(Set<K> keys, SectionAction<Map<K, V>, X> section) throws X {
        var drafts = collect(keys, entries::draft);
        Map<K, V> values = new LinkedHashMap<>();
        drafts.forEach((key, draft) -> values.put(key, draft.value));
        section.accept(values);
        Map<K, Cached<V>> staged = new LinkedHashMap<>();
        values.forEach((key, value) -> {
            var draft = drafts.get(key);
            Cached<V> entry = draft == null ? entries.encode(key, value) : draft.finish(key, value);
            if (!keys.contains(key)) {
                throw FleccException.of(
                        ErrorKind.OUT_OF_SCOPE,
                        "the update put " + entry.item.address() + ", which is not among its keys");
            }
            staged.put(key, entry);
        });
        keys.forEach(key -> entries.write(key, staged.get(key)));
        return Collections.unmodifiableMap(values);
    }

    @Override
    public void putAll(Map<? extends K, ? extends V> values) {
        Map<K, Cached<V>> staged = new LinkedHashMap<>();
        values.forEach((key, value) -> staged.put(key, entries.encode(key, value)));
        write(scopeOf(staged.keySet()), object -> {
            staged.forEach(object::write);
            return null;
        });
    }

    @Override
    public <X extends Exception> Map<K, V> updateAll(Collection<? extends K> keys, SectionAction<Map<K, V>, X> section)
            throws X {
        Set<K> named = new LinkedHashSet<>(keys);
        return write(scopeOf(named), _ -> update(named, section));
    }

    @Override
    public void replaceAll(BiFunction<? super K, ? super V, ? extends V> function) {
        requireNonNull(function, "function");
        write(null, _ -> update(new LinkedHashSet<>(entries.byKey.keySet()), values -> values.replaceAll(function)));
    }

    @Override
    public void clear() {
        write(null, object -> {
            entries.byKey.keySet().forEach(key -> object.write(key, null));
            return null;
        });
    }

    @Override
    public Set<K> keySet() {
        return new MapViews.Keys<>(this);
    }

    @Override
    public Collection<V> values() {
        return new MapViews.Values<>(this);
    }

    @Override
    public Set<Entry<K, V>> entrySet() {
        return new MapViews.Entries<>(this);
    }

    @Override
    public boolean equals(@Nullable Object other) {
        return other == this || (other instanceof Map && snapshot().equals(other));
    }

    @Override
    public int hashCode() {
        return snapshot().hashCode();
    }

    @Override
    public String toString() {
        return snapshot().toString();
    }
}
