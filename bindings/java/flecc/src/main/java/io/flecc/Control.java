package io.flecc;

import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.locks.Lock;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** What a view and a map have in common. Each instance is one handle, with a timeout of its own. */
abstract class Control<T> implements ViewControl {
    /** What all handles of one view share. */
    record Open<T>(Replica<T> replica, Attendant attendant, Lock changingTriggers) {}

    /** In the order of {@code model.rs}. */
    private enum Setting {
        PROPERTIES,
        MODE,
        COMMIT,
        TRIGGERS,
        MAX_STALENESS,
        MAX_PENDING
    }

    final Open<T> open;
    final Replica<T> replica;
    final long timeoutNanos;

    Control(Open<T> open, long timeoutNanos) {
        this.open = open;
        this.replica = open.replica();
        this.timeoutNanos = timeoutNanos;
    }

    private Reader begin(Operation operation, Writer arguments) {
        Inside.forbid();
        return operation.call(replica.view, arguments.number(timeoutNanos));
    }

    @Override
    public Pulled pull() {
        return pulled(Calls.await(begin(Operation.PULL, new Writer()), () -> FleccException.interrupted("pulling")));
    }

    @Override
    public CompletableFuture<Pulled> pullAsync() {
        Inside.forbid();
        ClassLoader loader = Thread.currentThread().getContextClassLoader();
        return Calls.async(
                () -> begin(Operation.PULL, new Writer()), reply -> Threads.withLoader(loader, () -> pulled(reply)));
    }

    private Pulled pulled(Reader reply) {
        replica.catchUp(timeoutNanos);
        return Reports.pulled(reply);
    }

    @Override
    public void push() {
        Calls.await(begin(Operation.PUSH, new Writer()), OutcomeUnknownException::interrupted);
    }

    @Override
    public CompletableFuture<@Nullable Void> pushAsync() {
        Inside.forbid();
        return Calls.async(() -> begin(Operation.PUSH, new Writer()), reply -> null);
    }

    private void update(Setting setting, Consumer<Writer> value) {
        Reader reply = begin(Operation.UPDATE, new Writer().choice(setting).with(value));
        Calls.await(reply, OutcomeUnknownException::interrupted);
        onceInForce(() -> replica.catchUp(timeoutNanos));
    }

    /** Runs a step that follows a change of settings, whose failure does not undo that. */
    private static void onceInForce(Runnable step) {
        try {
            step.run();
        } catch (NotCommittedException failure) {
            throw OutcomeUnknownException.despite(failure, "the new settings are in force all the same");
        }
    }

    @Override
    public void setMode(Mode mode) {
        update(Setting.MODE, out -> out.choice(mode));
    }

    @Override
    public void setCommit(Commit commit) {
        update(Setting.COMMIT, out -> out.choice(commit));
    }

    @Override
    public void setProperties(PropertySet properties) {
        update(Setting.PROPERTIES, properties::write);
    }

    /** Until it is known which triggers are in force, the variables of both old and new are kept. */
    @Override
    public void setTriggers(Triggers triggers) {
        Inside.forbid();
        Replica.acquire(open.changingTriggers(), Deadline.after(timeoutNanos), "another change of triggers");
        try {
            Variables earlier = replica.hooked.variables();
            bind(triggers, true);
            try {
                update(Setting.TRIGGERS, triggers::write);
            } catch (NotCommittedException refused) {
                replica.hooked.restore(earlier);
                throw refused;
            }
            onceInForce(() -> bind(triggers, false));
        } finally {
            open.changingTriggers().unlock();
        }
    }

    private void bind(Triggers triggers, boolean keep) {
        replica.exclusively(
                timeoutNanos, () -> Operation.SET_VARIABLES.call(replica.view, replica.hooked.bind(triggers, keep)));
    }

    @Override
    public void refreshVariables() {
        bind(Triggers.none(), true);
    }

    @Override
    public void setMaxStaleness(@Nullable Duration bound) {
        Long nanos = bound == null ? null : Deadline.nanosOf("maxStaleness", bound);
        update(Setting.MAX_STALENESS, out -> out.optional(nanos, Writer::number));
    }

    @Override
    public void setMaxPending(@Nullable Integer sections) {
        Long most = sections == null ? null : ViewBuilder.atLeastOne("maxPending", sections);
        update(Setting.MAX_PENDING, out -> out.optional(most, Writer::number));
    }

    @Override
    public List<Rejection> takeRejections() {
        return open.attendant().takeRejections();
    }

    @Override
    public Status status() {
        return Reports.status(Operation.STATUS.call(replica.view));
    }

    @Override
    public void close() {
        open.attendant().close(timeoutNanos);
    }
}
