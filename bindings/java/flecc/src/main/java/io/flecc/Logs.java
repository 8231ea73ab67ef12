package io.flecc;

import java.lang.System.Logger.Level;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;

/** The {@code io.flecc} logger, and the way to it from native threads. */
final class Logs {
    static final System.Logger LOGGER = System.getLogger("io.flecc");

    /** In the order of {@code logs.rs}. */
    private static final List<Level> LEVELS = List.of(Level.ERROR, Level.WARNING, Level.INFO, Level.DEBUG, Level.TRACE);

    private static final int MOST_WAITING = 10_000;
    private static final AtomicLong DROPPED = new AtomicLong();

    /** A log handler may block, which must not hold up a lease or a directory. */
    private static final Executor WRITER = new ThreadPoolExecutor(
            0,
            1,
            Threads.IDLE_SECONDS,
            TimeUnit.SECONDS,
            new LinkedBlockingQueue<>(MOST_WAITING),
            work -> Threads.daemon("flecc-logs", work),
            (task, pool) -> DROPPED.incrementAndGet());

    private Logs() {}

    /** Levels finer than INFO cross only if they are on when the library loads. */
    static int nativeLevel() {
        return LEVELS.indexOf(Stream.of(Level.TRACE, Level.DEBUG)
                .filter(LOGGER::isLoggable)
                .findFirst()
                .orElse(Level.INFO));
    }

    static void fromNative(int level, String message) {
        WRITER.execute(() -> {
            long dropped = DROPPED.getAndSet(0);
            if (dropped > 0) {
                LOGGER.log(Level.WARNING, dropped + " messages came faster than they could be logged");
            }
            LOGGER.log(LEVELS.get(level), message);
        });
    }
}
