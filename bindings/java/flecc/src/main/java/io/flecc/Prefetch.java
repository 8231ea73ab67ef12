package io.flecc;

import org.jspecify.annotations.Nullable;

/**
 * How far a miss follows a component's {@linkplain ComponentSpec#link links}, and how much it may bring. It is
 * immutable.
 */
public final class Prefetch {
    private final long depth;
    private final @Nullable Long items;
    private final @Nullable Long bytes;

    private Prefetch(long depth, @Nullable Long items, @Nullable Long bytes) {
        this.depth = depth;
        this.items = items;
        this.bytes = bytes;
    }

    /**
     * Returns a prefetch that follows up to this many links, within a budget of 1,000 items and 1 MiB.
     *
     * @throws IllegalArgumentException if that is less than 1
     */
    public static Prefetch depth(int links) {
        return new Prefetch(ViewBuilder.atLeastOne("depth", links), null, null);
    }

    /**
     * Returns this prefetch with another budget in items. No miss brings more than 65,536, or than half of a view's
     * capacity.
     *
     * @throws IllegalArgumentException if it is less than 1
     */
    public Prefetch maxItems(int items) {
        return new Prefetch(depth, ViewBuilder.atLeastOne("maxItems", items), bytes);
    }

    /**
     * Returns this prefetch with another budget in bytes. No miss brings more than the limit on a request.
     *
     * @throws IllegalArgumentException if it is less than 1
     */
    public Prefetch maxBytes(long bytes) {
        return new Prefetch(depth, items, ViewBuilder.atLeastOne("maxBytes", bytes));
    }

    void write(Writer out) {
        out.number(depth).optional(items, Writer::number).optional(bytes, Writer::number);
    }
}
