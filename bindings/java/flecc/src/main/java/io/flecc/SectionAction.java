package io.flecc;

/**
 * The body of a section that has no result.
 *
 * @param <T> the object that it works on
 * @param <X> the checked exception that it may throw, if any
 */
@FunctionalInterface
public interface SectionAction<T, X extends Exception> {
    /** Works on the object, which must not be used after this returns. */
    void accept(T object) throws X;
}
