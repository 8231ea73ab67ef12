package io.flecc;

import static java.util.Objects.requireNonNull;

import java.lang.reflect.Type;
import org.jspecify.annotations.Nullable;

/** An item's value, or its absence. It is immutable, and each call for its value decodes a new one. */
public final class Item {
    private final String property;
    private final Key key;
    private final long version;
    private final @Nullable String json;
    private final Codec codec;

    Item(String property, Key key, long version, @Nullable String json, Codec codec) {
        this.property = requireNonNull(property, "property");
        this.key = requireNonNull(key, "key");
        this.version = version;
        this.json = json;
        this.codec = codec;
    }

    static Item read(Reader in, Codec codec) {
        return new Item(in.text(), in.key(), in.number(), in.optional(Reader::text), codec);
    }

    static Item encode(String property, Key key, Object value, Codec codec) {
        requireNonNull(value, "value");
        try {
            return new Item(property, key, 0, requireNonNull(codec.encode(value), "the codec's result"), codec);
        } catch (Exception cause) {
            String message = property + "[" + key + "]: the value has no JSON form: " + cause;
            throw new NotCommittedException(ErrorKind.INVALID_INPUT, message, cause);
        }
    }

    /** Returns the property's name. */
    public String property() {
        return property;
    }

    /** Returns the key. */
    public Key key() {
        return key;
    }

    /** Returns the commit that last changed the item, or zero for a value that is not known to be committed. */
    public long version() {
        return version;
    }

    /** Returns whether there is no such item. In a merge, that means to delete it. */
    public boolean isAbsent() {
        return json == null;
    }

    /** Returns the value's JSON text, or null if the item is absent. */
    public @Nullable String json() {
        return json;
    }

    /**
     * Returns the value, or null if the item is absent.
     *
     * @throws NotCommittedException if the value is not of this type, or is JSON's {@code null}
     */
    public <T> @Nullable T value(Class<T> type) {
        return decode(type);
    }

    /** Returns {@linkplain #value(Class) the value} as a generic type. */
    public <T> @Nullable T value(TypeRef<T> type) {
        return decode(type.type());
    }

    @SuppressWarnings({"unchecked", "TypeParameterUnusedInFormals"})
    <T> @Nullable T decode(Type type) {
        try {
            return json == null ? null : (T) requireNonNull(codec.decode(json, type), "it is null");
        } catch (Exception cause) {
            String message = address() + ": the value is not a " + type.getTypeName() + ": " + cause.getMessage();
            throw new NotCommittedException(ErrorKind.INVALID_INPUT, message, cause);
        }
    }

    String address() {
        return property + "[" + key + "]";
    }

    @Override
    public String toString() {
        return address() + (json == null ? " is absent" : " = " + json);
    }
}
