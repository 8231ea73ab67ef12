package io.flecc;

import java.lang.System.Logger.Level;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** What the native library asks of Java. Objects are known to it by number, so it holds no reference to any. */
final class Upcalls {
    /** In the order of {@code jvm.rs}. */
    enum Reason {
        WAKE,
        LOG,
        EXTRACT,
        MERGE,
        HAS_STORED,
        SECTION,
        FORGET
    }

    /** The application's code, which a component's thread calls. */
    interface Target {
        void call(Reason reason, Reader arguments, Writer result) throws Exception;
    }

    private record Registration(Target target, @Nullable ClassLoader loader) {}

    private static final Reason[] REASONS = Reason.values();
    private static final Map<Long, Registration> TARGETS = new ConcurrentHashMap<>();
    private static final AtomicLong LAST_ID = new AtomicLong();

    private Upcalls() {}

    static long register(Target target) {
        long id = LAST_ID.incrementAndGet();
        TARGETS.put(id, new Registration(target, Thread.currentThread().getContextClassLoader()));
        return id;
    }

    static void forget(long id) {
        TARGETS.remove(id);
    }

    static byte @Nullable [] dispatch(int reason, long id, byte[] arguments) {
        switch (REASONS[reason]) {
            case WAKE -> Calls.wake(id);
            case LOG -> Logs.fromNative((int) id, new Reader(arguments, false).text());
            case FORGET -> forget(id);
            default -> {
                return call(REASONS[reason], TARGETS.get(id), new Reader(arguments, false))
                        .toBytes();
            }
        }
        return null;
    }

    /** The answer is what the code threw, or else its result. */
    private static Writer call(Reason reason, @Nullable Registration registration, Reader arguments) {
        if (registration == null) {
            return new Writer().flag(true).text("its caller has given up");
        }
        return Threads.withLoader(registration.loader(), () -> {
            Inside.enter();
            try {
                Writer result = new Writer().flag(false);
                registration.target().call(reason, arguments, result);
                return result;
            } catch (Exception | Error thrown) {
                // Only text reaches the views, which may be in other processes.
                Logs.LOGGER.log(Level.WARNING, "A component's hook has failed", thrown);
                return new Writer().flag(true).message(thrown.toString());
            } finally {
                Inside.leave();
                // An interrupt was meant for this call, not the next.
                Thread.interrupted();
            }
        });
    }
}
