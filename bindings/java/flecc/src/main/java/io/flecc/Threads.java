package io.flecc;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedTransferQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Flecc's Java threads. They are daemons, made on demand, and end when idle. */
final class Threads {
    static final int MOST_WORKERS = 256;
    static final long IDLE_SECONDS = 5;

    /** Refusing a task that no worker is waiting for makes the pool grow before it queues. */
    private static final class HandOver extends LinkedTransferQueue<Runnable> {
        private static final long serialVersionUID = 1;

        @Override
        public boolean offer(Runnable task) {
            return tryTransfer(task);
        }
    }

    private static final Executor WORKERS = new ThreadPoolExecutor(
            0,
            MOST_WORKERS,
            IDLE_SECONDS,
            TimeUnit.SECONDS,
            new HandOver(),
            work -> daemon("flecc-worker", work),
            (task, pool) -> pool.getQueue().add(task));

    private Threads() {}

    static Thread daemon(String name, Runnable body) {
        Thread thread = new Thread(null, body, name, 0, false);
        thread.setDaemon(true);
        thread.setContextClassLoader(Threads.class.getClassLoader());
        return thread;
    }

    /** For hooks, listeners and callbacks, any of which may block. */
    static void execute(Runnable task) {
        WORKERS.execute(task);
    }

    /** Completes a future on a worker, where its callbacks then run. */
    static <T extends @Nullable Object> void complete(CompletableFuture<T> future, Supplier<T> result) {
        execute(() -> settle(future, result));
    }

    private static <T extends @Nullable Object> void settle(CompletableFuture<T> future, Supplier<T> result) {
        try {
            future.complete(result.get());
        } catch (RuntimeException | Error failure) {
            future.completeExceptionally(failure);
        }
    }

    /**
     * Makes a native call that blocks, without pinning a virtual thread. The wait goes on through an interrupt, since
     * what the call starts or stops would otherwise be left with no owner.
     */
    static <T extends @Nullable Object> T blocking(Supplier<T> call) {
        CompletableFuture<T> result = new CompletableFuture<>();
        daemon("flecc-blocking", () -> settle(result, call)).start();
        try {
            return result.join();
        } catch (CompletionException failed) {
            if (failed.getCause() instanceof FleccException cause) {
                // The caller's own stack says more than that of the helper thread.
                cause.fillInStackTrace();
                throw cause;
            }
            throw failed;
        }
    }

    /** Runs the application's code with the context class loader that the application had. */
    static <T extends @Nullable Object> T withLoader(@Nullable ClassLoader loader, Supplier<T> code) {
        Thread thread = Thread.currentThread();
        ClassLoader own = thread.getContextClassLoader();
        thread.setContextClassLoader(loader);
        try {
            return code.get();
        } finally {
            thread.setContextClassLoader(own);
        }
    }
}
