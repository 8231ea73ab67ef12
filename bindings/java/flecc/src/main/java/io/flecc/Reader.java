package io.flecc;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** Reads what the native library sends; see {@code bytes.rs}. */
final class Reader {
    private final ByteBuffer bytes;
    private final boolean pending;

    Reader(byte[] bytes, boolean pending) {
        this.bytes = ByteBuffer.wrap(bytes);
        this.pending = pending;
    }

    /** Whether this holds only the handle of a call that must wait. */
    boolean isPending() {
        return pending;
    }

    int tag() {
        return bytes.get();
    }

    boolean flag() {
        return tag() != 0;
    }

    /** The next flag, which is left to be read. */
    boolean peekFlag() {
        return bytes.get(bytes.position()) != 0;
    }

    Reader skipFlag() {
        bytes.get();
        return this;
    }

    int count() {
        return bytes.getInt();
    }

    long number() {
        return bytes.getLong();
    }

    String text() {
        int length = count();
        int start = bytes.position();
        bytes.position(start + length);
        return new String(bytes.array(), start, length, StandardCharsets.UTF_8);
    }

    Key key() {
        return flag() ? Key.of(text()) : Key.of(number());
    }

    FleccException error() {
        ErrorKind kind = ErrorKind.ofCode(text());
        String message = text();
        return flag() ? new NotCommittedException(kind, message, null, true) : FleccException.of(kind, message);
    }

    <T> @Nullable T optional(Function<Reader, T> value) {
        return flag() ? value.apply(this) : null;
    }

    <T> List<T> list(Function<Reader, T> element) {
        int count = count();
        List<T> list = new ArrayList<>(count);
        for (int index = 0; index < count; index++) {
            list.add(element.apply(this));
        }
        return Collections.unmodifiableList(list);
    }
}
