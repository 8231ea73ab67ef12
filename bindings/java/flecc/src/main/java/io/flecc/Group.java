package io.flecc;

import java.util.List;

/** Changes that a {@link Component} accepts or rejects together. Only Flecc implements this. */
public interface Group {
    /**
     * Returns the push's id, of at most 53 ASCII characters. Store it atomically with the data to answer {@link
     * Component#hasStored}.
     */
    String id();

    /** Returns one entry for each item, in order of property and key. */
    List<MergeItem> items();

    /**
     * Does what {@link MergePolicy#REJECT} does.
     *
     * @throws MergeException a conflict, if any item's base is stale
     */
    default void rejectStale() {
        for (MergeItem item : items()) {
            if (item.isStale()) {
                throw MergeException.conflict(
                        item.incoming().address() + ": it has changed since the view last saw it");
            }
        }
    }
}
