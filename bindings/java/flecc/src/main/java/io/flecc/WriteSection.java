package io.flecc;

/**
 * A write section, for try-with-resources. It belongs to the thread that began it, and only {@link #commit} commits,
 * so a body that throws leaves nothing behind. Only Flecc implements this.
 *
 * <pre>{@code
 * try (var section = view.beginWrite()) {
 *     section.get().sell(7);
 *     section.commit();
 * }
 * }</pre>
 *
 * @param <T> the type of the view's object
 */
public interface WriteSection<T> extends AutoCloseable {
    /** Returns the object, which must not be used after the section. */
    T get();

    /**
     * Ends the section, and commits its changes as one group. A strong durable view waits for stable storage.
     *
     * @throws NotCommittedException if the changes were rolled back instead
     * @throws OutcomeUnknownException if the wait for the acknowledgement timed out or was interrupted
     */
    void commit();

    /** Ends the section, and undoes its changes. */
    void rollback();

    /**
     * Rolls back, unless the section has ended.
     *
     * @throws IllegalStateException if that undid a change, so that a forgotten commit does not pass in silence. If the
     *     body threw, try-with-resources adds this to its exception as a suppressed one
     */
    @Override
    void close();
}
