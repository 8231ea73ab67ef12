package io.flecc;

import java.lang.invoke.MethodHandles;
import java.lang.invoke.VarHandle;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.Locale;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Writes what the native library reads; see {@code bytes.rs}. */
final class Writer {
    /** The longest reply that comes back in the array of its arguments. {@code jvm.rs} has the same number. */
    static final int SHORT_REPLY_BYTES = 16;

    private static final VarHandle INT = MethodHandles.byteArrayViewVarHandle(int[].class, ByteOrder.BIG_ENDIAN);
    private static final VarHandle LONG = MethodHandles.byteArrayViewVarHandle(long[].class, ByteOrder.BIG_ENDIAN);

    private byte[] bytes = new byte[96];
    private int length;

    /** Makes room for more bytes, which may replace the array, and returns where they go. */
    private int extend(int needed) {
        int start = length;
        if (bytes.length - start < needed) {
            long size = (long) start + needed;
            if (size > Integer.MAX_VALUE / 2) {
                throw FleccException.of(ErrorKind.LIMIT_EXCEEDED, "one call cannot carry more than 1 GiB");
            }
            bytes = Arrays.copyOf(bytes, (int) (size + size / 2));
        }
        length += needed;
        return start;
    }

    private Writer put(byte[] source, int count) {
        int start = extend(count);
        System.arraycopy(source, 0, bytes, start, count);
        return this;
    }

    Writer tag(int tag) {
        int start = extend(1);
        bytes[start] = (byte) tag;
        return this;
    }

    Writer flag(boolean flag) {
        return tag(flag ? 1 : 0);
    }

    Writer choice(Enum<?> choice) {
        return tag(choice.ordinal());
    }

    Writer count(int count) {
        int start = extend(Integer.BYTES);
        INT.set(bytes, start, count);
        return this;
    }

    Writer number(long number) {
        int start = extend(Long.BYTES);
        LONG.set(bytes, start, number);
        return this;
    }

    Writer text(String text) {
        byte[] utf8 = checkUnicode(text).getBytes(StandardCharsets.UTF_8);
        return count(utf8.length).put(utf8, utf8.length);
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
        return put(other.bytes, other.length);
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

    int length() {
        return length;
    }

    /** A copy with room for a short reply. */
    byte[] toBuffer() {
        return Arrays.copyOf(bytes, Math.max(length, SHORT_REPLY_BYTES));
    }

    byte[] toBytes() {
        return Arrays.copyOf(bytes, length);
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
