package io.flecc;

import java.time.Duration;
import java.util.Collection;
import java.util.Map;
import java.util.concurrent.ConcurrentMap;
import org.jspecify.annotations.Nullable;

/**
 * A coherent map over one property, which needs no hooks. Only Flecc implements this.
 *
 * <p>Each method is one section over the keys that it names, so in strong mode it is atomic among all processes, and
 * takes a grant on those keys alone. That includes {@code compute}, {@code merge} and {@code putAll}. A function runs at
 * most once, on the caller's thread, and must not call Flecc; if it throws, nothing changes. {@code size}, {@code
 * clear}, {@code replaceAll}, iteration and the like are sections over the whole view. An iterator goes over a snapshot,
 * and its removals write through, one section each. A {@linkplain ViewBuilder#capacity bounded} map answers for its
 * whole view too, so it loads every entry for such a section.
 *
 * <p>{@code removeAll}, {@code retainAll} and {@code removeIf} on the keys, values or entries also take one section for
 * each removal. If one fails after another has succeeded, they throw {@link OutcomeUnknownException}.
 *
 * <p>A value that is written is a change whenever its JSON text differs from the stored text, as {@code 2.50} does from
 * {@code 2.5}, or a map whose entries are in another order.
 *
 * <p><b>Values that a read returns are shared</b> by all readers of this map, so never change them: use immutable
 * types, or {@code compute}, whose function gets a private copy. What is put is copied.
 *
 * <p>Null keys and values are refused, and so is a key of another class, such as an {@code Integer} for a {@code Long}.
 * A stored value that is not a {@code V} fails the calls that need it; {@code put} and {@code remove} replace it and
 * return null. Any method may block and fail as a {@link View}'s sections do.
 *
 * @param <K> {@link Long} or {@link String}
 * @param <V> the type of the values
 */
public interface FleccMap<K, V> extends ConcurrentMap<K, V>, ViewControl {
    /** Returns those of the keys that are present, with their values, all as of one moment. */
    Map<K, V> getAll(Collection<? extends K> keys);

    /** Returns every entry in the view, all as of one moment. */
    Map<K, V> snapshot();

    /**
     * Reads and changes several entries as one group. The section gets a map with private copies of those that are
     * present, and may change, put or remove any of {@code keys}.
     *
     * @return the entries as the section left them
     */
    <X extends Exception> Map<K, V> updateAll(Collection<? extends K> keys, SectionAction<Map<K, V>, X> section)
            throws X;

    /** Calls one of the component's operations on one entry, as {@link View#call} does. */
    <R> R call(String operation, K key, @Nullable Object arguments, Class<R> result);

    /** Calls an operation on one entry {@linkplain View#call(String, Object, Class, String) with an idempotency key}. */
    default <R> R call(String operation, K key, @Nullable Object arguments, Class<R> result, String idempotencyKey) {
        throw new UnsupportedOperationException(getClass().getName() + " takes no idempotency key");
    }

    /** Calls one of the component's operations on several entries, as {@link View#call} does. */
    <R> R callAll(String operation, Collection<? extends K> keys, @Nullable Object arguments, Class<R> result);

    /** Calls an operation on several entries {@linkplain View#call(String, Object, Class, String) with an idempotency key}. */
    default <R> R callAll(
            String operation,
            Collection<? extends K> keys,
            @Nullable Object arguments,
            Class<R> result,
            String idempotencyKey) {
        throw new UnsupportedOperationException(getClass().getName() + " takes no idempotency key");
    }

    /** Returns another handle to this map, whose calls wait this long at most. */
    FleccMap<K, V> withTimeout(Duration timeout);
}
