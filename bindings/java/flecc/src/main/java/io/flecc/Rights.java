package io.flecc;

import static java.util.Objects.requireNonNull;

import org.jspecify.annotations.Nullable;

/** What a {@link Token} allows on a component. Immutable. */
public final class Rights {
    /** Opening views, pulling, and read sections. */
    public static final Rights READ = new Rights(0, null);

    /** Also pushing, and write sections. */
    public static final Rights WRITE = new Rights(1, null);

    /** Also declaring the component. These cannot be confined. */
    public static final Rights ADMIN = new Rights(2, null);

    private final int level;
    private final @Nullable PropertySet confinement;

    private Rights(int level, @Nullable PropertySet confinement) {
        this.level = level;
        this.confinement = confinement;
    }

    /** Returns the same rights on these items alone. */
    public Rights within(PropertySet items) {
        return new Rights(level, requireNonNull(items, "items"));
    }

    void write(Writer out) {
        out.tag(level).optional(confinement, (own, items) -> items.write(own));
    }
}
