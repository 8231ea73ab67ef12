package io.flecc;

/** How consistent a view is. */
public enum Mode {
    /** Sections are strictly serializable: a read is never stale. */
    STRONG,
    /** Sections are local, and changes move when the view pushes and pulls. */
    WEAK
}
