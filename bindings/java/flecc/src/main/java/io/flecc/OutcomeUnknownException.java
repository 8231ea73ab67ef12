package io.flecc;

import org.jspecify.annotations.Nullable;

/**
 * A write was sent, and the wait for its outcome timed out or was interrupted. It may have been committed, or may yet
 * be, so repeating it could apply it twice. An open view goes on trying with a section's changes: {@link
 * ViewControl#push} waits for their outcome. After a {@linkplain View#call call}, a strong read tells.
 */
public final class OutcomeUnknownException extends FleccException {
    private static final long serialVersionUID = 1;

    OutcomeUnknownException(String message, @Nullable Throwable cause) {
        super(ErrorKind.OUTCOME_UNKNOWN, message, cause);
    }

    static OutcomeUnknownException interrupted() {
        return new OutcomeUnknownException(
                "interrupted while waiting for the outcome, which is unknown", new InterruptedException());
    }
}
