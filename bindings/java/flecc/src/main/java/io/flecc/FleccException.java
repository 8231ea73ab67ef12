package io.flecc;

import org.jspecify.annotations.Nullable;

/** Why a call failed. It is a {@link NotCommittedException} or an {@link OutcomeUnknownException}. */
public abstract sealed class FleccException extends RuntimeException
        permits NotCommittedException, OutcomeUnknownException {
    private static final long serialVersionUID = 1;

    /** The cause, for programs. */
    private final ErrorKind kind;

    FleccException(ErrorKind kind, String message, @Nullable Throwable cause) {
        super(message, cause);
        this.kind = kind;
    }

    static FleccException of(ErrorKind kind, String message) {
        return kind == ErrorKind.OUTCOME_UNKNOWN
                ? new OutcomeUnknownException(message, null)
                : new NotCommittedException(kind, message, null);
    }

    static FleccException interrupted(String activity) {
        return new NotCommittedException(
                ErrorKind.INTERRUPTED, "interrupted while " + activity, new InterruptedException());
    }

    /** Returns the cause, for programs. */
    public ErrorKind kind() {
        return kind;
    }

    /**
     * Returns whether a {@linkplain ViewControl#push push} or a close committed some groups of changes and not others.
     * The others are {@linkplain ViewControl#takeRejections handed back}: repeat only those.
     */
    public boolean isPartial() {
        return false;
    }

    /** Returns whether nothing was committed, or ever will be, and the same call may succeed later. */
    public boolean isRetryable() {
        return switch (kind) {
            case CONFLICT, LEASE_LOST, TIMEOUT, DISCONNECTED, OVERLOADED, STORAGE -> !isPartial();
            default -> false;
        };
    }
}
