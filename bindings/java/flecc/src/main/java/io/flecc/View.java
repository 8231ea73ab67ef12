package io.flecc;

import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * A coherent replica that lives in an object of your own.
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
