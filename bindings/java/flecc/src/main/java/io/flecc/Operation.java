package io.flecc;

import org.jspecify.annotations.Nullable;

/** What the native library can do, in the order of {@code operations.rs}. */
enum Operation {
    POLL,
    RELEASE,
    COUNT_HANDLES,
    PANIC,
    CLIENT_CONNECT,
    CLIENT_EMBED,
    CLIENT_DEFINE,
    CLIENT_CONFLICTS,
    CLIENT_STATISTICS,
    CLIENT_CLOSE,
    VIEW_OPEN,
    VIEW_OPENED,
    CHECK_KEY_TYPE,
    MAY_READ_ITEM,
    MAY_READ_SCOPE,
    PULL,
    PUSH,
    CALL,
    UPDATE,
    VIEW_CLOSE,
    IS_BEHIND,
    BEGIN_MERGE,
    STRAYS,
    END_MERGE,
    SET_VARIABLES,
    ATTENTION,
    TAKE_EVENTS,
    TAKE_REJECTIONS,
    STATUS,
    SECTION_ENTER,
    SECTION_START,
    SECTION_COMMIT,
    DIRECTORY_OPEN,
    DIRECTORY_DEFINE,
    DIRECTORY_LISTEN,
    DIRECTORY_STATISTICS,
    DIRECTORY_IS_SERVING,
    DIRECTORY_SHUT_DOWN,
    COMPONENT_HOST,
    COMPONENT_UPDATE;

    /** The handle for an operation that acts on nothing. */
    static final long NO_HANDLE = 0;

    private static final byte PENDING = 1;
    private static final byte FAILED = 2;

    Reader call(long handle) {
        return reply(Native.invoke(ordinal(), handle, new byte[Writer.SHORT_REPLY_BYTES], 0));
    }

    /** The result, or a {@linkplain Reader#isPending pending} reply to give to {@link Calls}. */
    Reader call(long handle, Writer arguments) {
        return reply(Native.invoke(ordinal(), handle, arguments.toBuffer(), arguments.length()));
    }

    private Reader reply(byte @Nullable [] bytes) {
        if (bytes == null) {
            throw FleccException.of(ErrorKind.OTHER, "the native library could not hand over its reply to " + this);
        }
        Reader reply = new Reader(bytes, bytes[0] == PENDING);
        if (reply.tag() == FAILED) {
            throw reply.error();
        }
        return reply;
    }
}
