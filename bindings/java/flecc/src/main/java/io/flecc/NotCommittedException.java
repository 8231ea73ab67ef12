package io.flecc;

import org.jspecify.annotations.Nullable;

/** A call failed. If it was a write, nothing of it was committed and the view is rolled back. */
public final class NotCommittedException extends FleccException {
    private static final long serialVersionUID = 1;

    NotCommittedException(ErrorKind kind, String message, @Nullable Throwable cause) {
        super(kind, message, cause);
    }
}
