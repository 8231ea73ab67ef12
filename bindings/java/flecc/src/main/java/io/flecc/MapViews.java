package io.flecc;

import static java.util.Objects.requireNonNull;

import java.util.AbstractCollection;
import java.util.AbstractMap;
import java.util.AbstractSet;
import java.util.Collection;
import java.util.Iterator;
import java.util.Map;
import java.util.Spliterator;
import java.util.Spliterators;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * A map's keys, values and entries. Each iteration goes over a snapshot, and removals write through. A stream is not
 * told the size, which could be that of another snapshot.
 */
final class MapViews {
    private MapViews() {}

    private static <T, E> Iterator<E> iterate(Collection<T> snapshot, Function<T, E> element, Consumer<T> remove) {
        Iterator<T> source = snapshot.iterator();
        return new Iterator<>() {
            private @Nullable T last;

            @Override
            public boolean hasNext() {
                return source.hasNext();
            }

            @Override
            public E next() {
                last = source.next();
                return element.apply(last);
            }

            @Override
            public void remove() {
                if (last == null) {
                    throw new IllegalStateException("there is no element to remove");
                }
                remove.accept(last);
                last = null;
            }
        };
    }

    private static <E> Spliterator<E> unsized(Iterator<E> elements) {
        return Spliterators.spliteratorUnknownSize(elements, Spliterator.NONNULL | Spliterator.CONCURRENT);
    }

    /** Runs {@code removal}, which says whether it removed anything, on each candidate. Each is a section of its own. */
    private static <T> boolean removeEach(Iterable<T> candidates, Predicate<? super T> removal) {
        boolean removed = false;
        try {
            for (T candidate : candidates) {
                removed |= removal.test(candidate);
            }
        } catch (NotCommittedException failure) {
            throw removed ? OutcomeUnknownException.despite(failure, "some entries were removed before that") : failure;
        }
        return removed;
    }

    /** Removes an entry only if it still has the value that was tested. */
    private static <K, V> boolean removeIf(CoherentMap<K, V> map, Predicate<Map.Entry<K, V>> test) {
        return removeEach(
                map.snapshot().entrySet(), entry -> test.test(entry) && map.remove(entry.getKey(), entry.getValue()));
    }

    abstract static class MapSet<K, V, E> extends AbstractSet<E> {
        final CoherentMap<K, V> map;

        MapSet(CoherentMap<K, V> map) {
            this.map = map;
        }

        @Override
        public int size() {
            return map.size();
        }

        @Override
        public void clear() {
            map.clear();
        }

        @Override
        public boolean removeAll(Collection<?> others) {
            return size() > others.size() ? removeEach(others, this::remove) : removeIf(others::contains);
        }

        @Override
        public boolean retainAll(Collection<?> others) {
            requireNonNull(others, "others");
            return removeIf(element -> !others.contains(element));
        }

        @Override
        public Spliterator<E> spliterator() {
            return unsized(iterator());
        }
    }

    static final class Keys<K, V> extends MapSet<K, V, K> {
        Keys(CoherentMap<K, V> map) {
            super(map);
        }

        @Override
        public Iterator<K> iterator() {
            return iterate(map.keys(), key -> key, map::remove);
        }

        @Override
        public boolean contains(Object key) {
            return map.containsKey(key);
        }

        @Override
        public boolean remove(Object key) {
            return map.delete(key);
        }

        @Override
        public boolean removeIf(Predicate<? super K> test) {
            requireNonNull(test, "test");
            return removeEach(map.keys(), key -> test.test(key) && map.delete(key));
        }
    }

    static final class Entries<K, V> extends MapSet<K, V, Map.Entry<K, V>> {
        Entries(CoherentMap<K, V> map) {
            super(map);
        }

        @Override
        public Iterator<Map.Entry<K, V>> iterator() {
            return iterate(
                    map.snapshot().entrySet(),
                    entry -> new WriteThrough<>(map, entry),
                    entry -> map.remove(entry.getKey()));
        }

        @Override
        public boolean contains(@Nullable Object other) {
            return other instanceof Map.Entry<?, ?> entry
                    && entry.getKey() != null
                    && entry.getValue() != null
                    && entry.getValue().equals(map.get(entry.getKey()));
        }

        @Override
        public boolean remove(@Nullable Object other) {
            return other instanceof Map.Entry<?, ?> entry
                    && entry.getKey() != null
                    && map.remove(entry.getKey(), entry.getValue());
        }

        @Override
        public boolean removeIf(Predicate<? super Map.Entry<K, V>> test) {
            return MapViews.removeIf(map, test::test);
        }
    }

    static final class Values<K, V> extends AbstractCollection<V> {
        private final CoherentMap<K, V> map;

        Values(CoherentMap<K, V> map) {
            this.map = map;
        }

        @Override
        public Iterator<V> iterator() {
            return iterate(map.snapshot().entrySet(), Map.Entry::getValue, entry -> map.remove(entry.getKey()));
        }

        @Override
        public Spliterator<V> spliterator() {
            return unsized(iterator());
        }

        @Override
        public int size() {
            return map.size();
        }

        @Override
        public void clear() {
            map.clear();
        }

        @Override
        public boolean removeAll(Collection<?> others) {
            return removeIf(others::contains);
        }

        @Override
        public boolean retainAll(Collection<?> others) {
            requireNonNull(others, "others");
            return removeIf(value -> !others.contains(value));
        }

        @Override
        public boolean removeIf(Predicate<? super V> test) {
            requireNonNull(test, "test");
            return MapViews.removeIf(map, entry -> test.test(entry.getValue()));
        }
    }

    @SuppressWarnings("serial") // It is of no use without its map.
    private static final class WriteThrough<K, V> extends AbstractMap.SimpleEntry<K, V> {
        private final CoherentMap<K, V> map;

        WriteThrough(CoherentMap<K, V> map, Map.Entry<K, V> entry) {
            super(entry);
            this.map = map;
        }

        @Override
        public V setValue(V value) {
            map.put(getKey(), value);
            return super.setValue(value);
        }
    }
}
