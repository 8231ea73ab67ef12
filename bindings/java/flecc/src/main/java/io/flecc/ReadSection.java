package io.flecc;

/**
 * A read section, for try-with-resources. It belongs to the thread that began it. Only Flecc implements this.
 *
 * @param <T> the type of the view's object
 */
public interface ReadSection<T> extends AutoCloseable {
    /** Returns the object, which must not be changed, nor used after the section. */
    T get();

    /** Ends the section. Closing twice is harmless. */
    @Override
    void close();
}
