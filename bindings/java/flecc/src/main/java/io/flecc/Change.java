package io.flecc;

/** A view's change to one item. Only Flecc implements this. */
public interface Change {
    /** Returns the item as the view had seen it, which may be absent. */
    Item base();

    /** Returns the item as the view wrote it. If that is absent, the view deleted it. */
    Item written();
}
