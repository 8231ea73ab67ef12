package io.flecc;

import static java.util.Objects.requireNonNull;

import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Calls one of a component's operations, and waits for its result. */
final class Invocation {
    private Invocation() {}

    /** A null scope is the whole view. */
    static <R> R call(
            Control<?> view,
            String operation,
            @Nullable PropertySet scope,
            @Nullable Object arguments,
            Class<R> result,
            @Nullable String idempotencyKey) {
        requireNonNull(operation, "operation");
        requireNonNull(result, "result");
        Inside.forbid();
        // Once the call is made, an interrupt leaves its outcome unknown.
        if (Thread.currentThread().isInterrupted()) {
            throw FleccException.interrupted("calling \"" + operation + "\"");
        }
        Codec codec = view.replica.hooked.codec;
        Writer request = new Writer()
                .text(operation)
                .optional(scope, (out, set) -> set.write(out))
                .text(encode(codec, arguments))
                .optional(idempotencyKey, Writer::text)
                .number(view.timeoutNanos);
        Reader reply = send(() -> Operation.CALL.call(view.replica.view, request));
        return decode(codec, operation, reply.text(), result);
    }

    /** Makes the native call, and waits for its reply. */
    static Reader send(Supplier<Reader> call) {
        try {
            return Calls.await(call.get(), OutcomeUnknownException::interrupted);
        } catch (NotCommittedException failure) {
            // After a fault in Flecc itself, nobody can say whether the call had left.
            throw failure.kind() == ErrorKind.OTHER
                    ? new OutcomeUnknownException(String.valueOf(failure.getMessage()), failure)
                    : failure;
        }
    }

    private static String encode(Codec codec, @Nullable Object arguments) {
        try {
            return arguments == null ? "null" : requireNonNull(codec.encode(arguments), "the codec's result");
        } catch (Exception cause) {
            throw new NotCommittedException(
                    ErrorKind.INVALID_INPUT, "the arguments have no JSON form: " + cause, cause);
        }
    }

    /** Unchecked, since {@code long.class} stands for {@code Long}. JSON's null is Java's. */
    @SuppressWarnings({"unchecked", "NullAway"})
    private static <R> R decode(Codec codec, String operation, String json, Class<R> type) {
        try {
            return type == Void.class ? null : (R) codec.decode(json, type);
        } catch (Exception cause) {
            // The other exception would promise that nothing was committed.
            throw new OutcomeUnknownException(
                    "operation \"" + operation + "\" was committed, but its result is not a " + type.getTypeName()
                            + ": " + cause.getMessage(),
                    cause);
        }
    }
}
