package io.flecc;

import static java.util.Objects.requireNonNull;

import org.jspecify.annotations.Nullable;

/** What {@link Component#merge} throws to say why it did not store its group. */
public final class MergeException extends RuntimeException {
    private static final long serialVersionUID = 1;

    /** What the view is told. */
    private final ErrorKind kind;

    private MergeException(ErrorKind kind, String reason, @Nullable Throwable cause) {
        super(requireNonNull(reason, "reason"), cause);
        this.kind = kind;
    }

    /** Says that nothing was stored, because somebody else changed an item first. A retry may succeed. */
    public static MergeException conflict(String reason) {
        return new MergeException(ErrorKind.CONFLICT, reason, null);
    }

    /** Says that nothing was stored, because the change is not acceptable. */
    public static MergeException rejected(String reason) {
        return new MergeException(ErrorKind.REJECTED, reason, null);
    }

    /** Says that the group may have been stored, as when a database does not answer a commit. */
    public static MergeException outcomeUnknown(Throwable cause) {
        return new MergeException(ErrorKind.OUTCOME_UNKNOWN, cause.toString(), cause);
    }

    void write(Writer out) {
        out.text(kind.code()).message(String.valueOf(getMessage()));
    }
}
