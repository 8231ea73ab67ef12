package io.flecc;

import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Something that happened to a view outside any call. Every rejection is delivered. Of the other events, a listener
 * that falls behind hears only the latest of each kind.
 */
public final class Event {
    /** What has happened. Later versions may add kinds. */
    public enum Kind {
        /** A group of changes was rolled back. */
        REJECTED,
        /** A trigger could not be evaluated. It is reported again only when its error, which names it, changes. */
        TRIGGER_FAILED,
        /** The merge hook failed on changes that arrived in the background. The next section on them tries again. */
        MERGE_FAILED,
        /** A pull that nobody was waiting for has failed. */
        PULL_FAILED,
        /** Some conflicting views did not answer a gather in time. */
        GATHER_INCOMPLETE,
        /** The connection and its lease are lost. The client reconnects by itself. */
        DISCONNECTED,
        /** The connection is back. */
        RECONNECTED,
        /** Something that this version has no name for. */
        OTHER
    }

    private final Kind kind;
    private final @Nullable FleccException error;
    private final @Nullable Rejection rejection;

    private Event(Kind kind, @Nullable FleccException error, @Nullable Rejection rejection) {
        this.kind = kind;
        this.error = error;
        this.rejection = rejection;
    }

    static Event mergeFailed(FleccException error) {
        return new Event(Kind.MERGE_FAILED, error, null);
    }

    static Event read(Reader in, Codec codec) {
        Kind kind = Kind.valueOf(in.text());
        return switch (kind) {
            case REJECTED -> {
                Rejection rejection = Reports.rejection(in, codec);
                yield new Event(kind, rejection.error(), rejection);
            }
            case GATHER_INCOMPLETE ->
                new Event(
                        kind,
                        FleccException.of(
                                ErrorKind.TIMEOUT, in.number() + " conflicting views did not answer a gather in time"),
                        null);
            case RECONNECTED -> new Event(kind, null, null);
            default -> new Event(kind, in.error(), null);
        };
    }

    /** Returns what has happened. */
    public Kind kind() {
        return kind;
    }

    /** Returns what went wrong, for every kind but {@link Kind#RECONNECTED}. */
    public Optional<FleccException> error() {
        return Optional.ofNullable(error);
    }

    /** Returns the changes that were rolled back, for {@link Kind#REJECTED}. */
    public Optional<Rejection> rejection() {
        return Optional.ofNullable(rejection);
    }

    @Override
    public String toString() {
        return error == null ? kind.toString() : kind + ": " + error.getMessage();
    }
}
