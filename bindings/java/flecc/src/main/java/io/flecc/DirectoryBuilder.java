package io.flecc;

import static java.util.Objects.requireNonNull;

import java.nio.file.Path;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** An embedded directory's settings, from {@link Directory#builder}. Their ranges are checked when it opens. */
public final class DirectoryBuilder {
    /** Only those that are set: the defaults are the native library's. */
    private final Map<String, Long> settings = new LinkedHashMap<>();

    private Codec codec = Codec.jackson();

    DirectoryBuilder() {}

    private DirectoryBuilder set(String name, long value) {
        if (value < 0) {
            throw new IllegalArgumentException(name + " cannot be negative, but is " + value);
        }
        settings.put(name, value);
        return this;
    }

    /** Sets the lease term, and so about how long a dead holder delays others. Default 5 s. */
    public DirectoryBuilder lease(Duration term) {
        return set("LEASE", Deadline.nanosOf("lease", term));
    }

    /** Sets how long a holder may leave a recall unanswered before its lease is no longer renewed. Default 10 s. */
    public DirectoryBuilder recallDeadline(Duration deadline) {
        return set("RECALL_DEADLINE", Deadline.nanosOf("recallDeadline", deadline));
    }

    /** Sets how long a gather waits for the conflicting views. Default 1 s. */
    public DirectoryBuilder gatherDeadline(Duration deadline) {
        return set("GATHER_DEADLINE", Deadline.nanosOf("gatherDeadline", deadline));
    }

    /** Sets the least time between two rounds of notices. Default 10 ms. */
    public DirectoryBuilder noticeInterval(Duration interval) {
        return set("NOTICE_INTERVAL", Deadline.nanosOf("noticeInterval", interval));
    }

    /** Sets how long a push's outcome is remembered for a client that has not come back for it. Default 24 h. */
    public DirectoryBuilder pushRetention(Duration retention) {
        return set("PUSH_RETENTION", Deadline.nanosOf("pushRetention", retention));
    }

    /** Sets how many deletions are kept for delta pulls. Default 100,000. */
    public DirectoryBuilder retainedDeletions(long deletions) {
        return set("RETAINED_DELETIONS", deletions);
    }

    /** Sets one of the limits on size and count. */
    public DirectoryBuilder limit(Limit limit, long value) {
        return set(limit.name(), value);
    }

    /** Sets how the values of {@linkplain Directory#host hosted} components become JSON and back. */
    public DirectoryBuilder codec(Codec codec) {
        this.codec = requireNonNull(codec, "codec");
        return this;
    }

    /**
     * Opens a data folder, creating it if need be, and serves the components stored there. Refuses a folder that is in
     * use, is of a newer format, or holds something else.
     *
     * @throws UnsatisfiedLinkError if the native library cannot be loaded
     */
    public Directory open(Path folder) {
        return start(folder.toFile().getAbsolutePath());
    }

    /** Starts a directory in a temporary folder, which closing it removes. */
    public Directory temporary() {
        return start(null);
    }

    private Directory start(@Nullable String folder) {
        Inside.forbid();
        Native.load();
        Writer request = new Writer().optional(folder, Writer::text).count(settings.size());
        settings.forEach((name, value) -> request.text(name).number(value));
        return new Directory(
                Threads.blocking(() -> Operation.DIRECTORY_OPEN.call(Operation.NO_HANDLE, request))
                        .number(),
                codec);
    }
}
