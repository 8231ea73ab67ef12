package io.flecc;

import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * Waits for native calls. A platform thread first blocks in the native library for a moment, which is the cheapest way
 * to be woken. All other waiting is done in Java, so it can be interrupted and pins no virtual thread; the native
 * library then only signals that a call is worth polling again.
 */
final class Calls {
    /** A signal is lost only if the JVM cannot run the upcall, as when it is out of memory. */
    private static final long LONGEST_WAIT_NANOS = TimeUnit.SECONDS.toNanos(1);

    /** Covers a round trip and a sync, and is how late an interrupt may be noticed. */
    private static final long NATIVE_WAIT_NANOS = TimeUnit.MILLISECONDS.toNanos(5);

    private static final Map<Long, CompletableFuture<Boolean>> SIGNALS = new ConcurrentHashMap<>();

    private Calls() {}

    /** Runs on the thread that renews leases: whatever follows a signal must go to another. */
    static void wake(long call) {
        CompletableFuture<Boolean> signal = SIGNALS.remove(call);
        if (signal != null) {
            signal.complete(true);
        }
    }

    /** The call's result. If that is pending, {@code signal} completes when it is time to ask again. */
    private static Reader poll(long call, CompletableFuture<Boolean> signal) {
        SIGNALS.put(call, signal);
        boolean pending = false;
        try {
            Reader reply = Operation.POLL.call(call, new Writer().number(0));
            pending = reply.isPending();
            return reply;
        } finally {
            if (!pending) {
                SIGNALS.remove(call);
            }
        }
    }

    /** Returns a pending reply if the thread is interrupted, whose flag stays set, or the deadline passes. */
    private static Reader waitFor(long call, Deadline deadline) {
        Thread thread = Thread.currentThread();
        if (!thread.isInterrupted() && !thread.isVirtual()) {
            long patience = Math.max(1, Math.min(deadline.remainingNanos(), NATIVE_WAIT_NANOS));
            Reader reply = Operation.POLL.call(call, new Writer().number(patience));
            if (!reply.isPending()) {
                return reply;
            }
        }
        while (true) {
            CompletableFuture<Boolean> signal = new CompletableFuture<>();
            Reader reply = poll(call, signal);
            long nanos = Math.min(deadline.remainingNanos(), LONGEST_WAIT_NANOS);
            if (!reply.isPending() || nanos == 0 || thread.isInterrupted()) {
                return reply;
            }
            try {
                signal.get(nanos, TimeUnit.NANOSECONDS);
            } catch (InterruptedException interrupted) {
                Thread.currentThread().interrupt();
            } catch (TimeoutException | ExecutionException quiet) {
                // The next poll tells.
            }
        }
    }

    private static void giveUp(long call) {
        SIGNALS.remove(call);
        Operation.RELEASE.call(call);
    }

    /** Waits for a call whose deadline the native side keeps. An interrupt gives the call up. */
    static Reader await(Reader reply, Supplier<FleccException> interrupted) {
        if (!reply.isPending()) {
            return reply;
        }
        long call = reply.number();
        Reader result = waitFor(call, Deadline.never());
        if (result.isPending()) {
            giveUp(call);
            throw interrupted.get();
        }
        return result;
    }

    /** Waits for a call whose deadline the native side keeps, and leaves an interrupt for the caller's next wait. */
    static Reader awaitUninterruptibly(Reader reply) {
        boolean interrupted = false;
        try {
            Reader result = reply;
            while (result.isPending()) {
                interrupted |= Thread.interrupted();
                result = waitFor(result.number(), Deadline.never());
            }
            return result;
        } finally {
            if (interrupted) {
                Thread.currentThread().interrupt();
            }
        }
    }

    /** Waits for the directory's answer to a question. */
    static Reader awaitAnswer(Reader reply, long timeoutNanos) {
        return awaitAnswer(reply, timeoutNanos, failure -> failure);
    }

    /** The same, where {@code abandoned} makes the exception for a question that goes on without its caller. */
    static Reader awaitAnswer(Reader reply, long timeoutNanos, UnaryOperator<FleccException> abandoned) {
        if (!reply.isPending()) {
            return reply;
        }
        long call = reply.number();
        Reader result = waitFor(call, Deadline.after(timeoutNanos));
        if (!result.isPending()) {
            return result;
        }
        // Giving up a connection attempt waits for its thread to stop.
        Threads.execute(() -> giveUp(call));
        throw abandoned.apply(
                Thread.currentThread().isInterrupted()
                        ? FleccException.interrupted("waiting for the directory's answer")
                        : FleccException.of(ErrorKind.TIMEOUT, "timed out waiting for the directory's answer"));
    }

    /** Makes a call, and completes the future with {@code finish}'s result on a background thread. */
    static <T extends @Nullable Object> CompletableFuture<T> async(Supplier<Reader> call, Function<Reader, T> finish) {
        CompletableFuture<T> future = new CompletableFuture<>();
        advance(future, finish, () -> {
            Reader reply = call.get();
            if (reply.isPending()) {
                pollAsync(reply.number(), future, finish);
            }
            return reply;
        });
        return future;
    }

    private static <T extends @Nullable Object> void pollAsync(
            long call, CompletableFuture<T> future, Function<Reader, T> finish) {
        advance(future, finish, () -> {
            CompletableFuture<Boolean> signal = new CompletableFuture<>();
            Reader reply = poll(call, signal);
            if (reply.isPending()) {
                var _ = signal.thenRunAsync(() -> pollAsync(call, future, finish), Threads::execute);
            }
            return reply;
        });
    }

    private static <T extends @Nullable Object> void advance(
            CompletableFuture<T> future, Function<Reader, T> finish, Supplier<Reader> step) {
        try {
            Reader reply = step.get();
            if (!reply.isPending()) {
                Threads.complete(future, () -> finish.apply(reply));
            }
        } catch (RuntimeException | Error failure) {
            future.completeExceptionally(failure);
        }
    }
}
