package io.flecc;

/** The three sides of one item's merge, any of which may be absent. Only Flecc implements this. */
public interface MergeItem {
    /** Returns the property's name. */
    default String property() {
        return incoming().property();
    }

    /** Returns the key. */
    default Key key() {
        return incoming().key();
    }

    /** Returns the item as the view last saw it. */
    Item base();

    /** Returns the item as the component has it. */
    Item current();

    /** Returns the item as the view wants it. */
    Item incoming();

    /** Returns whether the item has changed since the view last saw it. */
    boolean isStale();
}
