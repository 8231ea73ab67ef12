package io.flecc;

import org.jspecify.annotations.Nullable;

/**
 * A call failed. If it was a write, nothing of it was committed, or ever will be, and the view is rolled back. A push or
 * a close may cover several writes: {@link #isPartial} says whether the others were committed.
 */
public final class NotCommittedException extends FleccException {
    private static final long serialVersionUID = 1;

    /** Whether other writes of the same call were committed. */
    private final boolean partial;

    NotCommittedException(ErrorKind kind, String message, @Nullable Throwable cause) {
        this(kind, message, cause, false);
    }

    NotCommittedException(ErrorKind kind, String message, @Nullable Throwable cause, boolean partial) {
        super(kind, message, cause);
        this.partial = partial;
    }

    @Override
    public boolean isPartial() {
        return partial;
    }
}
