package io.flecc.spring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import io.flecc.spring.Scalars.Scalar;
import java.math.BigInteger;
import java.net.URLEncoder;
import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.springframework.cache.interceptor.SimpleKey;
import org.springframework.util.ObjectUtils;
import org.springframework.util.ReflectionUtils;

/**
 * Spells Spring's keys as Flecc's, such as {@code books/7974 7}: the cache, the start of the key's hash, and the key.
 * Equal keys must be spelt alike in every JVM, or an eviction would miss its entry. So a class is refused unless it is
 * known what its {@code equals} compares.
 */
final class Keys {
    /** How many digits of its hash every key begins with. They let a large cache be cleared in even parts. */
    static final int HASH_DIGITS = 4;

    /** In UTF-8 this leaves room for the cache's name within the directory's default limit on a key. */
    private static final int LONGEST_SPELT = 200;

    private Keys() {}

    /** No cache's prefix begins with another's, since a slash in a name is escaped. */
    static String prefixOf(String cache) {
        return URLEncoder.encode(cache, UTF_8) + "/";
    }

    /** A key that has no cache's prefix. */
    static String sweepMarkerOf(String cache) {
        return URLEncoder.encode(cache, UTF_8) + " swept";
    }

    /** What follows the prefix. A key that is long, or has no UTF-8 form, is its whole hash. */
    static String encode(Object key) {
        String text = spell(key);
        byte[] hash = sha256(text);
        return text.length() > LONGEST_SPELT || !UTF_8.newEncoder().canEncode(text)
                ? HexFormat.of().formatHex(hash)
                : HexFormat.of().formatHex(hash, 0, HASH_DIGITS / 2) + " " + text;
    }

    private static byte[] sha256(String text) {
        ByteBuffer bytes = ByteBuffer.allocate(text.length() * Character.BYTES);
        bytes.asCharBuffer().put(text);
        try {
            return MessageDigest.getInstance("SHA-256").digest(bytes.array());
        } catch (NoSuchAlgorithmException impossible) {
            throw new IllegalStateException(impossible);
        }
    }

    private static String spell(@Nullable Object key) {
        if (key == null || key instanceof Boolean || isWholeNumber(key)) {
            return String.valueOf(key);
        } else if (key instanceof String text) {
            return '"' + text.replace("\\", "\\\\").replace("\"", "\\\"") + '"';
        }
        Scalar scalar = Scalars.of(key);
        if (scalar != null) {
            return scalar.tag() + "(" + spell(scalar.print().apply(key)) + ")";
        } else if (key instanceof Enum<?> constant) {
            return constant.getDeclaringClass().getName() + "." + constant.name();
        } else if (key instanceof List<?> list) {
            return list.stream().map(Keys::spell).collect(joining(",", "[", "]"));
        } else if (key.getClass().isArray()) {
            return Stream.of(ObjectUtils.toObjectArray(key)).map(Keys::spell).collect(joining(",", "(", ")"));
        } else if (key instanceof Set<?> set) {
            return set.stream().map(Keys::spell).sorted().collect(joining(",", "{", "}"));
        } else if (key instanceof Map<?, ?> map) {
            return map.entrySet().stream()
                    .map(entry -> spell(entry.getKey()) + ":" + spell(entry.getValue()))
                    .sorted()
                    .collect(joining(",", "Map{", "}"));
        } else if (key instanceof Optional<?> optional) {
            return "Optional(" + spell(optional.orElse(null)) + ")";
        } else if (key instanceof Record || key.getClass() == SimpleKey.class) {
            return Fields.of(key.getClass()).values().stream()
                    .map(field -> spell(ReflectionUtils.getField(field, key)))
                    .collect(
                            joining(",", (key instanceof Record ? key.getClass().getName() : "SimpleKey") + "(", ")"));
        }
        throw new IllegalArgumentException("a " + key.getClass().getName() + " cannot be a cache key: use a record, or"
                + " name the part that identifies it, as in key = \"#book.id\"");
    }

    private static boolean isWholeNumber(Object key) {
        return key instanceof Long
                || key instanceof Integer
                || key instanceof Short
                || key instanceof Byte
                || key instanceof BigInteger;
    }
}
