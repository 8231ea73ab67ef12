package io.flecc;

import static java.util.Objects.requireNonNull;

import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** What tells one item of a property from the others: a 64-bit integer or a string. */
public final class Key implements Comparable<Key> {
    private final long number;
    private final @Nullable String text;

    private Key(long number, @Nullable String text) {
        this.number = number;
        this.text = text;
    }

    /** Returns a key of an integer property. */
    public static Key of(long key) {
        return new Key(key, null);
    }

    /** Returns a key of a string property. */
    public static Key of(String key) {
        return new Key(0, requireNonNull(key, "key"));
    }

    /** Returns the type of this key. */
    public KeyType type() {
        return text == null ? KeyType.INTEGER : KeyType.STRING;
    }

    /**
     * Returns the integer.
     *
     * @throws IllegalStateException if this is a string
     */
    public long asLong() {
        if (text != null) {
            throw new IllegalStateException("the key " + this + " is a string, not an integer");
        }
        return number;
    }

    /**
     * Returns the string.
     *
     * @throws IllegalStateException if this is an integer
     */
    public String asString() {
        if (text == null) {
            throw new IllegalStateException("the key " + this + " is an integer, not a string");
        }
        return text;
    }

    /** The least key past this one, if there is any. */
    @Nullable
    Key next() {
        return text != null ? of(text + '\0') : number == Long.MAX_VALUE ? null : of(number + 1);
    }

    /** The key whose {@link #next} this is, if there is any. */
    @Nullable
    Key previous() {
        if (text == null) {
            return number == Long.MIN_VALUE ? null : of(number - 1);
        }
        return text.endsWith("\0") ? of(text.substring(0, text.length() - 1)) : null;
    }

    /** Orders integers before strings, and strings by their UTF-8 bytes. */
    @Override
    public int compareTo(Key other) {
        if (text != null && other.text != null) {
            return compareCodePoints(text, other.text);
        }
        return type() == other.type() ? Long.compare(number, other.number) : type().compareTo(other.type());
    }

    /** The order of UTF-8, which differs from {@link String#compareTo} beyond U+FFFF. */
    static int compareCodePoints(String a, String b) {
        for (int index = 0; index < a.length() && index < b.length(); index++) {
            if (a.charAt(index) != b.charAt(index)) {
                return Integer.compare(a.codePointAt(index), b.codePointAt(index));
            }
        }
        return Integer.compare(a.length(), b.length());
    }

    @Override
    public boolean equals(@Nullable Object other) {
        return other instanceof Key key && number == key.number && Objects.equals(text, key.text);
    }

    @Override
    public int hashCode() {
        return text == null ? Long.hashCode(number) : text.hashCode();
    }

    /** Quotes a string, so that a message tells {@code "7"} from {@code 7}. */
    @Override
    public String toString() {
        return text == null ? Long.toString(number) : '"' + text + '"';
    }
}
