package io.flecc;

import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * A coherent replica that lives in an object of your own. Only Flecc implements this.
 *
 * <p>The object is used only inside a <em>section</em>, whose start and end are the paper's {@code startUseImage} and
 * {@code endUseImage}. Read sections run side by side; a write section has the object to itself. A section runs once,
 * on the caller's thread, and may use only the items in its scope. It must not call Flecc, and should be short, since
 * a write section holds up other views' requests. What it throws reaches the caller unchanged.
 *
 * <p>In strong mode a section first waits for a grant on its scope, unless the view still holds one. In weak mode every
 * section is local. Waits end with the view's timeout, or an interrupt.
 *
 * @param <T> the type of the object
 */
public interface View<T> extends ViewControl {
    /** Runs a read section, which must not change the object. */
    <R extends @Nullable Object, X extends Exception> R read(SectionFunction<? super T, R, X> section) throws X;

    /**
     * Runs a write section. The items that it changes are one group, accepted or rejected together. If it throws, the
     * object is rolled back and nobody has seen the change.
     *
     * @throws NotCommittedException if the section did not run, or its changes were rolled back
     * @throws OutcomeUnknownException if the wait for a durable commit timed out or was interrupted
     */
    <X extends Exception> void write(SectionAction<? super T, X> section) throws X;

    /** Runs a {@linkplain #write write section}, and returns its result once it is committed. */
    <R extends @Nullable Object, X extends Exception> R writeAndGet(SectionFunction<? super T, R, X> section) throws X;

    /**
     * Calls one of the component's {@linkplain ComponentSpec#operation(String, String, String) operations} on this
     * handle's {@linkplain #within scope}, and returns its result once its changes are durable.
     *
     * <p>It runs at the directory, exactly once, as if in a strong write section, whatever the view's mode. The view's
     * own changes to the scope are pushed first, and its next section sees the effect.
     *
     * @param arguments what the scripts see as {@code args}, encoded by the view's codec
     * @param result the type of the result, which is null if the effect has no value or this is {@code Void.class}
     * @throws NotCommittedException of the kind {@link ErrorKind#DECLINED} if the guard is false or a script throws,
     *     or of another if the call changed nothing for another reason
     * @throws OutcomeUnknownException if the wait timed out or was interrupted after the call had left, or if it was
     *     committed but its result is not of this type
     */
    <R> R call(String operation, @Nullable Object arguments, Class<R> result);

    /**
     * {@linkplain #call(String, Object, Class) Calls an operation} with an <em>idempotency key</em>: a name of your own
     * for this one call, such as an order's number.
     *
     * <p>The directory stores the outcome under the key. A repeat with the same operation, scope and arguments gets that
     * outcome and changes nothing, even from another process or after a restart. Keys belong to the client's token and
     * the component, and last for the directory's {@code push_retention}.
     *
     * @param idempotencyKey 1 to 1,024 bytes in UTF-8
     * @throws NotCommittedException of the kind {@link ErrorKind#INVALID_INPUT} if the key has been used for something
     *     else, or {@link ErrorKind#INCOMPATIBLE} if the server is too old for keys
     * @throws OutcomeUnknownException if no answer came. Repeat the call to learn its outcome
     */
    default <R> R call(String operation, @Nullable Object arguments, Class<R> result, String idempotencyKey) {
        throw new UnsupportedOperationException(getClass().getName() + " takes no idempotency key");
    }

    /** Begins a read section, which the caller must close. */
    ReadSection<T> beginRead();

    /** Begins a write section, which the caller must commit and close. */
    WriteSection<T> beginWrite();

    /**
     * Returns another handle to this view, whose sections cover only {@code scope} and so conflict with fewer others.
     * The scope must lie within the view's properties. Keep the handle if you read it often: it remembers that its
     * grant is held. It needs no closing; closing it closes the view.
     */
    View<T> within(PropertySet scope);

    /** Returns another handle to this view, whose calls wait this long at most. */
    View<T> withTimeout(Duration timeout);
}
