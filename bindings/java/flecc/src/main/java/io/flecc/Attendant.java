package io.flecc;

import java.lang.System.Logger.Level;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Deque;
import java.util.Iterator;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** The background work of one view, and its end: merging what arrives, delivering events, freeing its handle. */
final class Attendant {
    private final Replica<?> replica;
    private final @Nullable Consumer<? super Event> listener;
    private final long timeoutNanos;
    private final Consumer<Attendant> whenReleased;
    private final @Nullable ClassLoader loader = Thread.currentThread().getContextClassLoader();

    /** Held while the listener runs, so that it hears one event at a time. */
    private final ReentrantLock delivering = new ReentrantLock();

    /** Guards the two fields below, so that no event is lost between the native view and its release. */
    private final Lock taking = new ReentrantLock();

    private final Deque<Event> undelivered = new ArrayDeque<>();
    private boolean released;

    Attendant(
            Replica<?> replica,
            @Nullable Consumer<? super Event> listener,
            long timeoutNanos,
            Consumer<Attendant> whenReleased) {
        this.replica = replica;
        this.listener = listener;
        this.timeoutNanos = timeoutNanos;
        this.whenReleased = whenReleased;
    }

    /** Waits, without a thread, until the view needs attention. Once the handle is released, that fails and ends it. */
    void watch() {
        var _ = Calls.async(
                () -> Operation.ATTENTION.call(replica.view),
                open -> Threads.withLoader(loader, () -> attend(open.flag())));
    }

    private boolean attend(boolean open) {
        try {
            if (open) {
                catchUp();
                take(false);
                deliver();
            } else {
                // A view that opened just as its client closed has nobody else to do this.
                release(Deadline.after(timeoutNanos));
            }
            return open;
        } finally {
            if (open) {
                watch();
            }
        }
    }

    private void catchUp() {
        try {
            replica.catchUp(timeoutNanos);
        } catch (FleccException failure) {
            // After a timeout, the next section does the merge.
            if (failure.kind() == ErrorKind.HOOK) {
                mergeFailed(failure);
            }
        } catch (Error thrown) {
            mergeFailed(new NotCommittedException(ErrorKind.HOOK, "the merge hook failed: " + thrown, thrown));
        }
    }

    private void mergeFailed(FleccException failure) {
        whileTaking(() -> undelivered.add(Event.mergeFailed(failure)));
    }

    private <R extends @Nullable Object> R whileTaking(Supplier<R> step) {
        taking.lock();
        try {
            return step.get();
        } finally {
            taking.unlock();
        }
    }

    /** Without a listener, rejections stay in the open view, where they count toward its backlog. */
    private void take(boolean last) {
        whileTaking(() -> {
            if (!released) {
                Reader events = Operation.TAKE_EVENTS.call(replica.view, new Writer().flag(last || listener != null));
                undelivered.addAll(events.list(event -> Event.read(event, replica.hooked.codec)));
                if (last) {
                    released = true;
                    Operation.RELEASE.call(replica.view);
                    whenReleased.accept(this);
                }
            }
            return released;
        });
    }

    private @Nullable Event next() {
        return whileTaking(() -> {
            for (Iterator<Event> events = undelivered.iterator(); events.hasNext(); ) {
                Event event = events.next();
                if (listener != null || event.kind() != Event.Kind.REJECTED) {
                    events.remove();
                    return event;
                }
            }
            return null;
        });
    }

    private void deliver() {
        delivering.lock();
        try {
            for (Event event = next(); event != null; event = next()) {
                tell(event);
            }
        } finally {
            delivering.unlock();
        }
    }

    private void tell(Event event) {
        if (listener == null) {
            Logs.LOGGER.log(
                    event.kind() == Event.Kind.RECONNECTED ? Level.INFO : Level.WARNING,
                    "A view without a listener has had an event: " + event);
            return;
        }
        try {
            listener.accept(event);
        } catch (RuntimeException | Error thrown) {
            Logs.LOGGER.log(Level.ERROR, "A view's listener has failed on " + event, thrown);
        }
    }

    List<Rejection> takeRejections() {
        return whileTaking(() -> {
            List<Rejection> rejections = new ArrayList<>();
            undelivered.forEach(event -> event.rejection().ifPresent(rejections::add));
            undelivered.removeIf(event -> event.kind() == Event.Kind.REJECTED);
            if (!released) {
                rejections.addAll(Operation.TAKE_REJECTIONS
                        .call(replica.view)
                        .list(in -> Reports.rejection(in, replica.hooked.codec)));
            }
            return Collections.unmodifiableList(rejections);
        });
    }

    void close(long closeTimeoutNanos) {
        Inside.forbid();
        Deadline deadline = Deadline.after(closeTimeoutNanos);
        try {
            Calls.awaitUninterruptibly(Operation.VIEW_CLOSE.call(replica.view, new Writer().number(closeTimeoutNanos)));
        } finally {
            release(deadline);
        }
    }

    /**
     * Frees a view that has closed. The listener hears its last events before this returns, since the JVM may be about
     * to exit, unless it is busy until the deadline.
     */
    void release(Deadline deadline) {
        take(true);
        if (delivering.isHeldByCurrentThread()) {
            return;
        }
        if (delivering.tryLock() || awaitListener(deadline)) {
            try {
                deliver();
            } finally {
                delivering.unlock();
            }
        } else {
            Threads.execute(this::deliver);
        }
    }

    private boolean awaitListener(Deadline deadline) {
        try {
            return delivering.tryLock(deadline.remainingNanos(), TimeUnit.NANOSECONDS);
        } catch (InterruptedException interrupted) {
            Thread.currentThread().interrupt();
            return false;
        }
    }

    /** For a view that nobody has been given, and so has no changes. */
    void abandon() {
        try {
            Calls.awaitUninterruptibly(Operation.VIEW_CLOSE.call(replica.view, new Writer().number(0)));
        } catch (FleccException expected) {
            // A forced close ends the view whatever it reports.
        } finally {
            take(true);
        }
    }
}
