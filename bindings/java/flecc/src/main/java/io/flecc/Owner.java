package io.flecc;

import static java.util.Objects.requireNonNull;

import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * Changes the data of a {@linkplain Directory#host hosted} component from its owner's side, so that views learn of it.
 *
 * @param <C> the component's type
 */
public final class Owner<C extends Component> {
    static final long DEFAULT_TIMEOUT_NANOS = TimeUnit.SECONDS.toNanos(30);

    private final long handle;
    private final C component;
    private final long timeoutNanos;

    Owner(long handle, C component, long timeoutNanos) {
        this.handle = handle;
        this.component = component;
        this.timeoutNanos = timeoutNanos;
    }

    /** Returns another handle, whose sections wait this long for their turn. The default is 30 s. */
    public Owner<C> withTimeout(Duration timeout) {
        return new Owner<>(handle, component, Deadline.nanosOf("timeout", timeout));
    }

    /**
     * Runs a section on the component's thread, once every grant on {@code scope} has been recalled, and waits for it.
     * Views learn of what it changes in the scope, and of nothing outside it. What it throws reaches the caller
     * unchanged, and is not undone: views see what it left. It must not call Flecc.
     *
     * @throws NotCommittedException if the section did not run and never will, as after a timeout
     * @throws OutcomeUnknownException if this thread was interrupted while the section ran, which goes on
     */
    public <X extends Exception> void update(PropertySet scope, SectionAction<? super C, X> section) throws X {
        updateAndGet(scope, own -> {
            section.accept(own);
            return null;
        });
    }

    /** Runs an {@linkplain #update owner's section}, and returns its result. */
    public <R extends @Nullable Object, X extends Exception> R updateAndGet(
            PropertySet scope, SectionFunction<? super C, R, X> section) throws X {
        Inside.forbid();
        Errand<R, X> errand = new Errand<>(requireNonNull(section, "section"));
        long id = Upcalls.register(errand);
        try {
            Reader reply = Operation.COMPONENT_UPDATE.call(
                    handle, new Writer().number(id).with(scope::write).number(timeoutNanos));
            Calls.await(
                    reply,
                    () -> errand.claimed.getAndSet(true)
                            ? OutcomeUnknownException.interrupted()
                            : FleccException.interrupted("waiting for the owner's section"));
        } finally {
            Upcalls.forget(id);
        }
        return errand.outcome();
    }

    /** A section on its way to the component's thread, and its outcome on the way back. */
    private final class Errand<R extends @Nullable Object, X extends Exception> implements Upcalls.Target {
        /** Whoever sets this first decides: the component's thread runs the section, the caller withdraws it. */
        final AtomicBoolean claimed = new AtomicBoolean();

        private final SectionFunction<? super C, R, X> section;
        private volatile @Nullable R result;
        private volatile @Nullable Throwable thrown;

        Errand(SectionFunction<? super C, R, X> section) {
            this.section = section;
        }

        @Override
        public void call(Upcalls.Reason reason, Reader arguments, Writer reply) {
            try {
                if (!claimed.getAndSet(true)) {
                    result = section.apply(component);
                }
            } catch (Exception | Error failure) {
                thrown = failure;
            }
        }

        @SuppressWarnings("unchecked") // The section can throw no other checked exception.
        R outcome() throws X {
            Throwable failure = thrown;
            if (failure instanceof Error error) {
                throw error;
            }
            if (failure != null) {
                throw (X) failure;
            }
            return result;
        }
    }
}
