package io.flecc;

import java.util.OptionalLong;

/** A view's state at one moment. Only Flecc implements this. */
public interface Status {
    /** Returns its mode. */
    Mode mode();

    /** Returns when its strong write sections return. */
    Commit commit();

    /** Returns the items that it covers. */
    PropertySet properties();

    /** Returns whether it is connected to the directory. */
    boolean isConnected();

    /**
     * Returns the number of items that it has in hand. A bounded view counts all that takes up its capacity, absent keys
     * too; any other counts the committed items of which it has a copy.
     */
    long items();

    /** Returns the number of write sections whose changes are not known to be committed yet. */
    long pending();

    /** Returns the number of others' commits that it has not pulled, which is counted only while a trigger needs it. */
    OptionalLong unseen();
}
