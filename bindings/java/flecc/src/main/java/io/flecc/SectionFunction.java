package io.flecc;

import org.jspecify.annotations.Nullable;

/**
 * The body of a section that has a result.
 *
 * @param <T> the object that it works on
 * @param <R> its result
 * @param <X> the checked exception that it may throw, if any
 */
@FunctionalInterface
public interface SectionFunction<T, R extends @Nullable Object, X extends Exception> {
    /** Works on the object, which must not be used after this returns. */
    R apply(T object) throws X;
}
