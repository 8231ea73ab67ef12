package io.flecc;

import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * Synchronises a view, changes its settings and closes it. Methods that block wait for the view's {@linkplain
 * ViewBuilder#timeout timeout} at most. An interrupt ends the wait, but not what was asked for.
 * Only Flecc implements this.
 *
 * <p>A change of settings that throws {@link NotCommittedException} has changed nothing. After an {@link
 * OutcomeUnknownException}, pending changes may have been pushed, or the settings may be in force. It is safe to repeat.
 */
public interface ViewControl extends AutoCloseable {
    /**
     * Fetches what others have committed since the last pull and merges it, leaving unpushed changes alone. This is the
     * paper's {@code pullImage}.
     */
    Pulled pull();

    /** Starts a {@link #pull}. Callbacks on the future may block. Cancelling it does not stop the pull. */
    CompletableFuture<Pulled> pullAsync();

    /**
     * Sends every change made so far and waits until each group has its outcome. This is the paper's {@code pushImage}.
     *
     * @throws NotCommittedException if a group is rejected, with the first such reason. The group is rolled back and
     *     {@linkplain #takeRejections handed back}. If other groups were committed, the exception is
     *     {@linkplain FleccException#isPartial partial}, and not retryable
     * @throws OutcomeUnknownException if the wait ends first, even without a connection. The view keeps the changes
     *     and goes on trying: push again, and do not repeat the write
     */
    void push();

    /** Starts a {@link #push}. Callbacks on the future may block. Cancelling it does not stop the push. */
    CompletableFuture<@Nullable Void> pushAsync();

    /** Switches mode. Pending changes are pushed first, and any that are rejected are handed back. */
    void setMode(Mode mode);

    /** Changes when strong write sections return. Deferred changes are pushed first. */
    void setCommit(Commit commit);

    /**
     * Changes the items that the view covers. Those that leave are pushed and then deleted from the object; those that
     * enter are fetched.
     */
    void setProperties(PropertySet properties);

    /** Replaces all three triggers. If one does not compile, the old ones stay. */
    void setTriggers(Triggers triggers);

    /** Changes {@link ViewBuilder#maxStaleness}, or with null removes it. */
    void setMaxStaleness(@Nullable Duration bound);

    /** Changes {@link ViewBuilder#maxPending}, or with null removes it. */
    void setMaxPending(@Nullable Integer sections);

    /** Reads the trigger variables again. Call it when one has changed outside a write section or a merge. */
    void refreshVariables();

    /**
     * Takes the groups that were rolled back and that no listener has heard of. Until taken they count toward the
     * view's backlog limit. This works after {@link #close} too.
     */
    List<Rejection> takeRejections();

    /** Returns the view's state now, without blocking. */
    Status status();

    /**
     * Pushes what is pending, gives the grants back and ends the view. This is the paper's {@code killImage}. It waits
     * through an interrupt, whose flag stays set. Closing twice is harmless.
     *
     * @throws FleccException if changes were rejected, or not acknowledged in time. The view is closed all the same,
     *     and they go to its listener, or else to {@link #takeRejections}. It is an {@link OutcomeUnknownException} if
     *     any of them had been sent. Those may still be committed later, so call {@link #push} first if you need to know
     */
    @Override
    void close();
}
