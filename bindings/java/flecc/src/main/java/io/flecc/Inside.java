package io.flecc;

/**
 * Marks a thread as inside a section or a hook. A call from there, even on another view, could wait for the network
 * with an object locked.
 */
final class Inside {
    /** The value is of a JDK class, so that a pooled thread does not keep Flecc's class loader alive. */
    private static final ThreadLocal<boolean[]> INSIDE = ThreadLocal.withInitial(() -> new boolean[1]);

    private Inside() {}

    static void forbid() {
        if (INSIDE.get()[0]) {
            throw FleccException.of(ErrorKind.REENTRANT, "Flecc cannot be called from inside a section or a hook");
        }
    }

    static void enter() {
        forbid();
        INSIDE.get()[0] = true;
    }

    static void leave() {
        INSIDE.get()[0] = false;
    }
}
