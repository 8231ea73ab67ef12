package io.flecc;

import static java.util.Objects.requireNonNull;

import java.time.Duration;
import org.jspecify.annotations.Nullable;

/** One handle to a view over the application's object. */
final class ObjectView<T> extends Control<T> implements View<T> {
    /** Null is the whole view. */
    private final @Nullable PropertySet scope;

    /** The stamp under which the scope was last found readable. */
    private volatile long readableStamp;

    ObjectView(Open<T> open, long timeoutNanos, @Nullable PropertySet scope) {
        super(open, timeoutNanos);
        this.scope = scope;
    }

    @Override
    public View<T> within(PropertySet scope) {
        return new ObjectView<>(open, timeoutNanos, requireNonNull(scope, "scope"));
    }

    @Override
    public View<T> withTimeout(Duration timeout) {
        return new ObjectView<>(open, Deadline.nanosOf("timeout", timeout), scope);
    }

    private boolean isReadable() {
        long remembered = readableStamp;
        long stamp = Native.check(replica.gate, remembered);
        if (scope == null || stamp == 0) {
            return Replica.isWhole(stamp);
        }
        if (stamp != remembered) {
            stamp = Operation.MAY_READ_SCOPE
                    .call(replica.view, new Writer().with(scope::write))
                    .number();
            readableStamp = stamp;
        }
        return stamp != 0;
    }

    private void enterRead() {
        boolean readable = false;
        if (replica.peek()) {
            try {
                readable = isReadable();
            } finally {
                if (!readable) {
                    replica.endRead();
                }
            }
        }
        if (!readable) {
            replica.beginRead(scope, timeoutNanos);
        }
    }

    @Override
    public <R extends @Nullable Object, X extends Exception> R read(SectionFunction<? super T, R, X> section) throws X {
        enterRead();
        try {
            return section.apply(replica.hooked.object);
        } finally {
            replica.endRead();
        }
    }

    @Override
    public <X extends Exception> void write(SectionAction<? super T, X> section) throws X {
        writeAndGet(object -> {
            section.accept(object);
            return null;
        });
    }

    @Override
    public <R extends @Nullable Object, X extends Exception> R writeAndGet(SectionFunction<? super T, R, X> section)
            throws X {
        return replica.write(scope, timeoutNanos, section);
    }

    @Override
    public <R> R call(String operation, @Nullable Object arguments, Class<R> result) {
        return Invocation.call(this, operation, scope, arguments, result, null);
    }

    @Override
    public <R> R call(String operation, @Nullable Object arguments, Class<R> result, String idempotencyKey) {
        requireNonNull(idempotencyKey, "idempotencyKey");
        return Invocation.call(this, operation, scope, arguments, result, idempotencyKey);
    }

    @Override
    public ReadSection<T> beginRead() {
        enterRead();
        return new Reading();
    }

    @Override
    public WriteSection<T> beginWrite() {
        return new Writing(replica.beginWrite(scope, timeoutNanos));
    }

    private abstract class Held {
        private final Thread owner = Thread.currentThread();
        boolean ended;

        void requireRunning() {
            if (Thread.currentThread() != owner) {
                throw new IllegalStateException("the section belongs to " + owner);
            }
            if (ended) {
                throw new IllegalStateException("the section has ended");
            }
        }

        void end() {
            requireRunning();
            ended = true;
        }

        T object() {
            requireRunning();
            return replica.hooked.object;
        }
    }

    private final class Reading extends Held implements ReadSection<T> {
        @Override
        public T get() {
            return object();
        }

        @Override
        public void close() {
            if (!ended) {
                end();
                replica.endRead();
            }
        }
    }

    private final class Writing extends Held implements WriteSection<T> {
        private final Replica<T>.Write write;

        Writing(Replica<T>.Write write) {
            this.write = write;
        }

        @Override
        public T get() {
            return object();
        }

        @Override
        public void commit() {
            end();
            write.commit();
        }

        @Override
        public void rollback() {
            end();
            write.abort();
        }

        @Override
        public void close() {
            if (!ended) {
                end();
                if (write.abortAndCompare()) {
                    throw new IllegalStateException(
                            "the write section was closed without commit(), so its changes were rolled back");
                }
            }
        }
    }
}
