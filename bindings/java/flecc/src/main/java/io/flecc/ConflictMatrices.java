package io.flecc;

import java.util.List;

/** Who conflicts with whom. Rows and columns follow {@link #names}. Only Flecc implements this. */
public interface ConflictMatrices {
    /** Returns the names of the open views, oldest first. */
    List<String> names();

    /** Returns the static map. */
    List<List<StaticConflict>> staticMap();

    /** Returns whether each pair conflicts now, by the static map and then by properties. */
    List<List<Boolean>> effective();
}
