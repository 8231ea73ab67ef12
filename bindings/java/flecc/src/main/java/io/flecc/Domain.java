package io.flecc;

import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * An immutable set of keys of one type: an interval, a set of values, a union of these, or all. What makes no sense,
 * such as an interval with min above max, is an {@link IllegalArgumentException}.
 */
public final class Domain {
    /** From {@code min} up to but not including {@code below}. Null is an open end. */
    private record Range(@Nullable Key min, @Nullable Key below) {
        static Range closed(@Nullable Key min, @Nullable Key max) {
            boolean least = min != null
                    && (min.type() == KeyType.STRING ? min.asString().isEmpty() : min.asLong() == Long.MIN_VALUE);
            return new Range(least ? null : min, max == null ? null : max.next());
        }

        boolean endsAfter(Key key) {
            return below == null || key.compareTo(below) < 0;
        }

        @Nullable
        Key first() {
            return min != null || below == null
                    ? min
                    : below.type() == KeyType.STRING ? Key.of("") : Key.of(Long.MIN_VALUE);
        }

        @Nullable
        Key last() {
            return below != null
                    ? below.previous()
                    : min != null && min.type() == KeyType.INTEGER ? Key.of(Long.MAX_VALUE) : null;
        }

        @Override
        public String toString() {
            Key last = last();
            if (last != null && last.equals(first())) {
                return last.toString();
            }
            return Objects.toString(min, "") + ".."
                    + (below == null ? "" : last == null ? below.toString() : "=" + last);
        }
    }

    static final Domain NONE = new Domain(List.of());
    private static final Domain ALL = new Domain(List.of(new Range(null, null)));

    /** Sorted, and neither overlapping nor touching. */
    private final List<Range> ranges;

    private Domain(List<Range> ranges) {
        this.ranges = ranges;
    }

    /** Returns every key. */
    public static Domain all() {
        return ALL;
    }

    /** Returns the keys from {@code min} to {@code max}, both included. */
    public static Domain between(long min, long max) {
        return interval(Key.of(min), Key.of(max));
    }

    /** Returns the keys from {@code min} to {@code max}, both included. */
    public static Domain between(String min, String max) {
        return interval(Key.of(min), Key.of(max));
    }

    /** Returns the keys from {@code min} to {@code max}, both included. Null leaves that end open. */
    public static Domain interval(@Nullable Key min, @Nullable Key max) {
        if (min != null && max != null) {
            requireOneType(Stream.of(min, max));
            if (min.compareTo(max) > 0) {
                throw new IllegalArgumentException("the interval's min " + min + " is greater than its max " + max);
            }
        }
        return new Domain(List.of(Range.closed(min, max)));
    }

    /** Returns exactly these keys. */
    public static Domain of(long... keys) {
        return of(LongStream.of(keys).mapToObj(Key::of).toList());
    }

    /** Returns exactly these keys. */
    public static Domain of(String... keys) {
        return of(Stream.of(keys).map(Key::of).toList());
    }

    /** Returns exactly these keys. */
    public static Domain of(Collection<Key> keys) {
        requireOneType(keys.stream());
        return unite(keys.stream().map(key -> Range.closed(key, key)));
    }

    static Domain only(Key key) {
        return new Domain(List.of(Range.closed(key, key)));
    }

    /** Returns the keys that are in this domain or in {@code other}. */
    public Domain union(Domain other) {
        List<Range> both = Stream.concat(ranges.stream(), other.ranges.stream()).toList();
        requireOneType(both.stream().map(Range::first).filter(Objects::nonNull));
        return unite(both.stream());
    }

    private static void requireOneType(Stream<Key> keys) {
        if (keys.map(Key::type).distinct().count() > 1) {
            throw new IllegalArgumentException("a domain cannot have both integer and string keys");
        }
    }

    private static Domain unite(Stream<Range> parts) {
        List<Range> united = new ArrayList<>();
        parts.sorted(Comparator.comparing(Range::min, Comparator.nullsFirst(Key::compareTo)))
                .forEachOrdered(next -> {
                    Range last = united.isEmpty() ? null : united.get(united.size() - 1);
                    if (last == null
                            || (next.min() != null
                                    && !last.endsAfter(next.min())
                                    && !next.min().equals(last.below()))) {
                        united.add(next);
                    } else if (next.below() == null || !last.endsAfter(next.below())) {
                        united.set(united.size() - 1, new Range(last.min(), next.below()));
                    }
                });
        return new Domain(united);
    }

    /** Returns whether the key is in the domain. */
    public boolean contains(Key key) {
        int low = 0;
        for (int high = ranges.size(); low < high; ) {
            int middle = (low + high) >>> 1;
            if (ranges.get(middle).endsAfter(key)) {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        if (low == ranges.size()) {
            return false;
        }
        Key first = ranges.get(low).first();
        return first == null || (first.type() == key.type() && first.compareTo(key) <= 0);
    }

    /** Returns whether the domain has no key. */
    public boolean isEmpty() {
        return ranges.isEmpty();
    }

    /**
     * Returns the keys one by one, in order, if there are at most {@code most} of them. A hook can use this to look a
     * narrow scope up instead of scanning its whole object.
     */
    public Optional<List<Key>> keys(int most) {
        List<Key> keys = new ArrayList<>();
        for (Range range : ranges) {
            Key first = range.first();
            Key last = range.last();
            long room = (long) most - keys.size();
            if (first == null || last == null || room <= 0) {
                return Optional.empty();
            } else if (first.equals(last)) {
                keys.add(first);
            } else if (first.type() == KeyType.INTEGER
                    && Long.compareUnsigned(last.asLong() - first.asLong(), room) < 0) {
                LongStream.rangeClosed(first.asLong(), last.asLong())
                        .mapToObj(Key::of)
                        .forEachOrdered(keys::add);
            } else {
                return Optional.empty();
            }
        }
        return Optional.of(Collections.unmodifiableList(keys));
    }

    void write(Writer out) {
        out.count(ranges.size());
        for (Range range : ranges) {
            out.optional(range.min(), Writer::key).optional(range.below(), Writer::key);
        }
    }

    static Domain read(Reader in) {
        return new Domain(in.list(range -> new Range(range.optional(Reader::key), range.optional(Reader::key))));
    }

    @Override
    public boolean equals(@Nullable Object other) {
        return other instanceof Domain domain && ranges.equals(domain.ranges);
    }

    @Override
    public int hashCode() {
        return ranges.hashCode();
    }

    @Override
    public String toString() {
        return ranges.toString();
    }
}
