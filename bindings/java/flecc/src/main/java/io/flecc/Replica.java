package io.flecc;

import static java.util.Objects.requireNonNull;

import java.lang.System.Logger.Level;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import org.jspecify.annotations.Nullable;

/**
 * A view's object behind its lock, and the steps of a section on it, as {@code cache-manager/src/object.rs} has them.
 * The lock is never held while waiting for the directory.
 */
final class Replica<T> {
    /** How a section is asked for, in the order of {@code section.rs}. */
    private enum Entrance {
        READ,
        WRITE,
        /** The caller has the object to itself, so the section may start at once. */
        LOCKED_WRITE
    }

    private static final int RUN = 0;
    private static final int NEEDS_EXCLUSIVE = 1;

    final long view;
    final long gate;
    final HookedObject<T> hooked;
    private final ReentrantReadWriteLock lock = new ReentrantReadWriteLock();

    Replica(long view, long gate, HookedObject<T> hooked) {
        this.view = view;
        this.gate = gate;
        this.hooked = hooked;
    }

    static boolean isWhole(long stamp) {
        return (stamp & 1) == 1;
    }

    /** Takes one of the object's locks, and marks the thread as inside. */
    private static void lock(Lock which, Deadline deadline) {
        acquire(which, deadline, "another section to let go of the view's object");
        Inside.enter();
    }

    /** Fails for a thread that is interrupted already, before its write could be left with an unknown outcome. */
    static void acquire(Lock which, Deadline deadline, String obstacle) {
        try {
            if (!which.tryLock(deadline.remainingNanos(), TimeUnit.NANOSECONDS)) {
                throw FleccException.of(ErrorKind.TIMEOUT, "timed out waiting for " + obstacle);
            }
        } catch (InterruptedException interrupted) {
            Thread.currentThread().interrupt();
            throw FleccException.interrupted("waiting for " + obstacle);
        }
    }

    private static void unlock(Lock which) {
        Inside.leave();
        which.unlock();
    }

    /** Runs hooks outside any section. */
    void exclusively(long timeoutNanos, Runnable hooks) {
        Inside.forbid();
        lock(lock.writeLock(), Deadline.after(timeoutNanos));
        try {
            hooks.run();
        } finally {
            unlock(lock.writeLock());
        }
    }

    /** Merges all that the object lacks. */
    void catchUp(long timeoutNanos) {
        if (Operation.IS_BEHIND.call(view).flag()) {
            exclusively(timeoutNanos, () -> merge(Operation.BEGIN_MERGE.call(view)));
        }
    }

    /** Carries out the merge that is next in {@code reply}, if there is one. */
    private void merge(Reader reply) {
        if (!reply.flag()) {
            return;
        }
        Writer outcome = new Writer().flag(false);
        List<Item> evicted;
        try {
            evicted = hooked.evict(reply);
            hooked.merge(reply);
            PropertySet suspect = reply.optional(PropertySet::read);
            if (suspect != null) {
                hooked.deleteStrays(
                        suspect,
                        image -> Operation.STRAYS.call(
                                view, new Writer().with(suspect::write).with(image::write)));
            }
            outcome = new Writer().flag(true).with(hooked::writeVariables);
        } finally {
            Operation.END_MERGE.call(view, outcome);
        }
        // A merge that has failed is made again, evictions and all.
        hooked.tellOf(evicted);
    }

    private Reader request(Entrance entrance, @Nullable PropertySet scope, long timeoutNanos) {
        Writer request = new Writer()
                .choice(entrance)
                .optional(scope, (out, set) -> set.write(out))
                .number(timeoutNanos);
        return Operation.SECTION_ENTER.call(view, request);
    }

    /** Waits for a section to be admitted. Its handle must be released, which aborts it if it has not ended. */
    private static long admission(Reader requested) {
        return Calls.await(requested, () -> FleccException.interrupted("waiting for a section"))
                .skipFlag()
                .number();
    }

    private long enter(Entrance entrance, @Nullable PropertySet scope, Deadline deadline) {
        return admission(request(entrance, scope, deadline.remainingNanos()));
    }

    private static Reader start(long section, boolean exclusive) {
        return Operation.SECTION_START.call(section, new Writer().flag(exclusive));
    }

    /**
     * Locks the object for a read that may need no section. The caller must then ask the gate, in that order, since the
     * lock is what keeps the answer true.
     */
    boolean peek() {
        Inside.forbid();
        if (lock.hasQueuedThreads() || !lock.readLock().tryLock()) {
            return false;
        }
        Inside.enter();
        return true;
    }

    /** Starts a read section, which lasts until {@link #endRead}. */
    void beginRead(@Nullable PropertySet scope, long timeoutNanos) {
        Inside.forbid();
        Deadline deadline = Deadline.after(timeoutNanos);
        boolean started = false;
        while (!started) {
            long section = enter(Entrance.READ, scope, deadline);
            try {
                started = startRead(section, deadline);
            } finally {
                Operation.RELEASE.call(section);
            }
        }
    }

    private boolean startRead(long section, Deadline deadline) {
        lock(lock.readLock(), deadline);
        int start = NEEDS_EXCLUSIVE;
        try {
            start = start(section, false).tag();
        } finally {
            if (start != RUN) {
                endRead();
            }
        }
        return start == RUN || (start == NEEDS_EXCLUSIVE && mergeAndStartRead(section, deadline));
    }

    @SuppressWarnings("LockNotBeforeTry") // The read lock is handed to the caller.
    private boolean mergeAndStartRead(long section, Deadline deadline) {
        lock(lock.writeLock(), deadline);
        try {
            Reader start = start(section, true);
            if (start.tag() != RUN) {
                return false;
            }
            start.optional(PropertySet::read);
            merge(start);
            lock.readLock().lock();
        } finally {
            unlock(lock.writeLock());
        }
        Inside.enter();
        return true;
    }

    void endRead() {
        unlock(lock.readLock());
    }

    /** Starts a write section, which the caller must end. If the object is free, one native call may do. */
    Write beginWrite(@Nullable PropertySet scope, long timeoutNanos) {
        Inside.forbid();
        if (Thread.currentThread().isInterrupted()
                || lock.hasQueuedThreads()
                || !lock.writeLock().tryLock()) {
            return awaitWrite(request(Entrance.WRITE, scope, timeoutNanos), scope, timeoutNanos);
        }
        Reader requested;
        boolean started = false;
        try {
            requested = request(Entrance.LOCKED_WRITE, scope, timeoutNanos);
            if (!requested.isPending() && requested.peekFlag()) {
                Write write = new Write(requested.skipFlag().number(), scope, timeoutNanos);
                write.startedAtOnce(requested);
                started = true;
                return write;
            }
        } finally {
            if (!started) {
                lock.writeLock().unlock();
            }
        }
        return awaitWrite(requested, scope, timeoutNanos);
    }

    private Write awaitWrite(Reader requested, @Nullable PropertySet scope, long timeoutNanos) {
        Deadline deadline = Deadline.after(timeoutNanos);
        for (long section = admission(requested); ; section = enter(Entrance.WRITE, scope, deadline)) {
            Write write = new Write(section, scope, timeoutNanos);
            boolean started = false;
            try {
                started = write.start(deadline);
            } finally {
                if (!started) {
                    write.abort();
                }
            }
            if (started) {
                return write;
            }
        }
    }

    <R extends @Nullable Object, X extends Exception> R write(
            @Nullable PropertySet scope, long timeoutNanos, SectionFunction<? super T, R, X> code) throws X {
        Write write = beginWrite(scope, timeoutNanos);
        try {
            R result = code.apply(hooked.object);
            write.commit();
            return result;
        } finally {
            write.abort();
        }
    }

    /** A write section, from its admission to its end. It belongs to one thread. */
    final class Write {
        private final long section;
        private final long timeoutNanos;
        private @Nullable PropertySet extracted;
        private boolean locked;
        private boolean running;
        private boolean ended;

        private Write(long section, @Nullable PropertySet scope, long timeoutNanos) {
            this.section = section;
            this.extracted = scope;
            this.timeoutNanos = timeoutNanos;
        }

        /** Takes over the object's lock. */
        private void startedAtOnce(Reader start) {
            readExtracted(start);
            Inside.enter();
            locked = true;
            running = true;
        }

        private void readExtracted(Reader start) {
            if (start.flag()) {
                extracted = PropertySet.read(start);
            }
        }

        /** False if the grant has lapsed since the section was admitted. */
        private boolean start(Deadline deadline) {
            lock(lock.writeLock(), deadline);
            locked = true;
            Reader start = Replica.start(section, true);
            if (start.tag() != RUN) {
                return false;
            }
            readExtracted(start);
            merge(start);
            running = true;
            return true;
        }

        private Image extract() {
            return hooked.extract(requireNonNull(extracted));
        }

        /** The commit has a timeout of its own: a long wait for the grant should not make the outcome unknown. */
        void commit() {
            try {
                Writer image = new Writer().with(extract()::write).with(hooked::writeVariables);
                Reader reply = Operation.SECTION_COMMIT.call(section, image.number(timeoutNanos));
                ended = true;
                unlock(lock.writeLock());
                Calls.await(reply, OutcomeUnknownException::interrupted);
            } catch (NotCommittedException failure) {
                // After a fault in Flecc itself, nobody can say how far the commit had come.
                throw failure.kind() == ErrorKind.OTHER
                        ? new OutcomeUnknownException(String.valueOf(failure.getMessage()), failure)
                        : failure;
            } finally {
                abort();
            }
        }

        /** Rolls back, unless the section has ended. */
        void abort() {
            abortAnd(() -> {});
        }

        /** Rolls back, and says whether that may have undone anything. */
        boolean abortAndCompare() {
            Set<Set<String>> states = new HashSet<>();
            boolean[] compared = {false};
            try {
                states.add(extract().contents());
                abortAnd(() -> {
                    states.add(extract().contents());
                    compared[0] = true;
                });
            } finally {
                abort();
            }
            return !compared[0] || states.size() > 1;
        }

        private void abortAnd(Runnable afterRollback) {
            if (ended) {
                return;
            }
            ended = true;
            try {
                Operation.RELEASE.call(section);
                if (running) {
                    merge(Operation.BEGIN_MERGE.call(view));
                    afterRollback.run();
                }
            } catch (FleccException failure) {
                Logs.LOGGER.log(
                        Level.DEBUG, "A rollback has failed; the next section on its items tries again", failure);
            } finally {
                if (locked) {
                    unlock(lock.writeLock());
                }
            }
        }
    }
}
