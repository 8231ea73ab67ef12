package io.flecc;

import java.util.List;

/** A group of changes that was rolled back, handed to the application with the reason. Only Flecc implements this. */
public interface Rejection {
    /** Returns why. If this is an {@link OutcomeUnknownException}, the component may have the changes after all. */
    FleccException error();

    /** Returns what the view had written. */
    List<Change> changes();
}
