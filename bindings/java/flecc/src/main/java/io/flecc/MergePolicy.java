package io.flecc;

import static java.util.Objects.requireNonNull;

import org.jspecify.annotations.Nullable;

/** How the built-in store combines a change with an item's current value. */
public final class MergePolicy {
    /** A change made on a stale base is a conflict. This is the default. */
    public static final MergePolicy REJECT = new MergePolicy("reject", null);

    /** The last change wins. */
    public static final MergePolicy REPLACE = new MergePolicy("replace", null);

    /** Three-way by top-level field. A field left out is unchanged. */
    public static final MergePolicy FIELDS = new MergePolicy("fields", null);

    private final String name;
    private final @Nullable String script;

    private MergePolicy(String name, @Nullable String script) {
        this.name = name;
        this.script = script;
    }

    /**
     * Returns a Rhai script over {@code key}, {@code base}, {@code current} and {@code incoming} that returns the value
     * to store, or throws a reason to reject.
     */
    public static MergePolicy script(String source) {
        return new MergePolicy("script", requireNonNull(source, "source"));
    }

    void write(Writer out) {
        out.text(name).optional(script, Writer::text);
    }

    @Override
    public String toString() {
        return name;
    }
}
