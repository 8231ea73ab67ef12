package io.flecc;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.Locale;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Writes what the native library reads; see {@code bytes.rs}. */
final class Writer {
    private ByteBuffer bytes = ByteBuffer.allocate(96);

    private ByteBuffer room(int needed) {
        if (bytes.remaining() < needed) {
            long size = (long) bytes.position() + needed;
            if (size > Integer.MAX_VALUE / 2) {
                throw FleccException.of(ErrorKind.LIMIT_EXCEEDED, "one call cannot carry more than 1 GiB");
            }
            bytes = ByteBuffer.allocate((int) (size + size / 2)).put(bytes.flip());
        }
        return bytes;
    }

    Writer tag(int tag) {
        room(1).put((byte) tag);
        return this;
    }

    Writer flag(boolean flag) {
        return tag(flag ? 1 : 0);
    }

    Writer choice(Enum<?> choice) {
        return tag(choice.ordinal());
    }

    Writer count(int count) {
        room(Integer.BYTES).putInt(count);
        return this;
    }

    Writer number(long number) {
        room(Long.BYTES).putLong(number);
        return this;
    }

    Writer text(String text) {
        byte[] utf8 = checkUnicode(text).getBytes(StandardCharsets.UTF_8);
        count(utf8.length).room(utf8.length).put(utf8);
        return this;
    }

    /** For a diagnosis, which is better sent with a question mark in it than not at all. */
    Writer message(String text) {
        return text(new String(text.getBytes(StandardCharsets.UTF_8), StandardCharsets.UTF_8));
    }

    Writer key(Key key) {
        return key.type() == KeyType.STRING
                ? flag(true).text(key.asString())
                : flag(false).number(key.asLong());
    }

    Writer append(Writer other) {
        room(other.bytes.position()).put(other.bytes.array(), 0, other.bytes.position());
        return this;
    }

    /** Lets a value write itself, within a chain of calls. */
    Writer with(Consumer<Writer> value) {
        value.accept(this);
        return this;
    }

    <T> Writer optional(@Nullable T value, BiConsumer<Writer, T> write) {
        flag(value != null);
        if (value != null) {
            write.accept(this, value);
        }
        return this;
    }

    byte[] toBytes() {
        return Arrays.copyOf(bytes.array(), bytes.position());
    }

    /** The JDK's encoder would put a question mark for an unpaired surrogate. */
    private static String checkUnicode(String text) {
        for (int index = 0; index < text.length(); index++) {
            if (Character.isSurrogate(text.charAt(index))) {
                if (!Character.isSupplementaryCodePoint(text.codePointAt(index))) {
                    throw FleccException.of(
                            ErrorKind.INVALID_INPUT,
                            String.format(
                                    Locale.ROOT,
                                    "text has an unpaired surrogate, U+%X at index %d, and so no UTF-8 form",
                                    (int) text.charAt(index),
                                    index));
                }
                index++;
            }
        }
        return text;
    }
}
