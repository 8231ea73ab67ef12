package io.flecc;

import java.nio.file.Path;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;

/** The native library's three entries, and its one way back. */
final class Native {
    /** Changes with the operations and their encoding. {@code jvm.rs} has the same number. */
    private static final int INTERFACE_VERSION = 2;

    private static final Lock LOADING = new ReentrantLock();
    private static boolean loaded;

    private Native() {}

    /** Not a static initialiser, whose failure would explain itself only the first time. */
    static void load() {
        LOADING.lock();
        try {
            if (!loaded) {
                Path library = Library.load();
                if (initialize(Logs.nativeLevel()) != INTERFACE_VERSION) {
                    throw new UnsatisfiedLinkError(library + " is not the native library of this version of Flecc");
                }
                loaded = true;
            }
        } finally {
            LOADING.unlock();
        }
    }

    private static native int initialize(int logLevel);

    /**
     * The stamp of what a view may read now, or zero. A stamp never recurs, and is odd if the whole view is readable.
     * If what was readable under {@code remembered} has stayed so, the result is that stamp instead. This takes no
     * lock, and is safe after the view has closed.
     */
    static native long check(long gate, long remembered);

    /**
     * The arguments are the first {@code length} bytes of {@code buffer}, which a short reply overwrites.
     * Only {@link Operation} calls this, and sees to it that the buffer is long enough for both.
     */
    static native byte @Nullable [] invoke(int operation, long handle, byte[] buffer, int length);

    /** Called by the native library, on any thread. */
    static byte @Nullable [] upcall(int reason, long id, byte @Nullable [] arguments) {
        return Upcalls.dispatch(reason, id, arguments == null ? new byte[0] : arguments);
    }
}
