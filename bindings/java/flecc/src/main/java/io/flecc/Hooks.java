package io.flecc;

import java.util.List;

/**
 * Moves items between an object of your own and Flecc. For a class that cannot implement this, see {@link
 * ViewBuilder#open(Object, Extract, Merge)}.
 *
 * <p>Each hook runs with the object locked, mostly on the thread of a call that needs it. A hook that throws commits
 * nothing, and its exception is the cause of the call's. A hook must not call Flecc.
 */
public interface Hooks {
    /**
     * Puts the object's items in {@code scope} into {@code image}. It runs after every write section, and Flecc works
     * out what has changed. If the object can lose items, either name them with {@link Image#delete}, or put every item
     * in the scope and {@link Image#markComplete}.
     */
    void extract(PropertySet scope, Image image) throws Exception;

    /**
     * Makes the object hold these values, and drop the items that are absent. This is also how a failed section is
     * rolled back, so it may be given an item that the object has already, or the absence of one that it lacks.
     */
    void merge(List<Item> items) throws Exception;

    /**
     * Drops items that a {@linkplain ViewBuilder#capacity bounded} view has no room for. They still exist, but come
     * without their values, and the object may lack some already.
     *
     * <p>By default {@link #merge} drops them. Override this if a deletion means more to your object than that it forgets
     * the item: {@code merge} then gets no eviction.
     */
    default void evict(List<Item> items) throws Exception {
        merge(items);
    }

    /**
     * {@link Hooks#extract}, apart from its object.
     *
     * @param <T> the object's type
     */
    @FunctionalInterface
    interface Extract<T> {
        /** Puts the object's items in {@code scope} into {@code image}. */
        void extract(T object, PropertySet scope, Image image) throws Exception;
    }

    /**
     * {@link Hooks#merge} or {@link Hooks#evict}, apart from its object.
     *
     * @param <T> the object's type
     */
    @FunctionalInterface
    interface Merge<T> {
        /** Makes the object hold these values, and drop the items that are absent. */
        void merge(T object, List<Item> items) throws Exception;
    }
}
