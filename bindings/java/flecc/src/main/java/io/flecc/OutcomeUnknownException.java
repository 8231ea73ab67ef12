package io.flecc;

import org.jspecify.annotations.Nullable;

/**
 * A call failed, but it may have taken effect, wholly or in part, or may yet. The message says what is in doubt.
 *
 * <p>Do not repeat a write, which could apply it twice. An open view goes on trying with its changes, and {@link
 * ViewControl#push} waits for their outcome. It is safe to repeat a push, a change of settings, a declaration, and a
 * {@linkplain View#call(String, Object, Class, String) call with an idempotency key}.
 */
public final class OutcomeUnknownException extends FleccException {
    private static final long serialVersionUID = 1;

    /** Creates one, for code that makes several Flecc calls and fails after one of them has taken effect. */
    public OutcomeUnknownException(String message, @Nullable Throwable cause) {
        super(ErrorKind.OUTCOME_UNKNOWN, message, cause);
    }

    /** The same failure, for a call that has taken effect as far as {@code effect} says. */
    static OutcomeUnknownException despite(FleccException failure, String effect) {
        return new OutcomeUnknownException(failure.getMessage() + "; " + effect, failure);
    }

    static OutcomeUnknownException interrupted() {
        return new OutcomeUnknownException(
                "interrupted while waiting for the outcome, which is unknown", new InterruptedException());
    }
}
