package io.flecc.spring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.joining;

import io.flecc.spring.Scalars.Scalar;
import java.lang.reflect.Field;
import java.math.BigInteger;
import java.net.URI;
import java.net.URLEncoder;
import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Date;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.springframework.cache.interceptor.SimpleKey;
import org.springframework.util.ObjectUtils;
import org.springframework.util.ReflectionUtils;

/**
 * Spells Spring's keys as Flecc's, such as {@code books/7974 7}: the cache, the start of the key's hash, and the key.
 * Equal keys must be spelt alike in every JVM, or an eviction would miss its entry. So a class is refused unless it is
 * known what its {@code equals} compares. The spelling is stored data, and may never change.
 */
final class Keys {
    /** How many digits of its hash every key begins with. They let a large cache be cleared in even parts. */
    static final int HASH_DIGITS = 4;

    /** In UTF-8 this leaves room for the cache's name within the directory's default limit on a key. */
    private static final int LONGEST_SPELT = 200;

    private static final Pattern ESCAPE = Pattern.compile("%\\p{XDigit}{2}");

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
            String text =
                    key instanceof URI uri ? canonical(uri) : scalar.print().apply(key);
            // A Date equals the Timestamp that a database gives back for it.
            return (key instanceof Date ? "Date" : scalar.tag()) + "(" + spell(text) + ")";
        } else if (key instanceof Enum<?> constant) {
            return constant.getDeclaringClass().getName() + "." + constant.name();
        } else if (key instanceof List<?> list) {
            return list.stream().map(Keys::spell).collect(joining(",", "[", "]"));
        } else if (key.getClass().isArray()) {
            return spellArray(key);
        } else if (key instanceof Set<?> set) {
            return set.stream().map(Keys::spell).sorted().collect(joining(",", "{", "}"));
        } else if (key instanceof Map<?, ?> map) {
            return map.entrySet().stream()
                    .map(entry -> spell(entry.getKey()) + ":" + spell(entry.getValue()))
                    .sorted()
                    .collect(joining(",", "Map{", "}"));
        } else if (key instanceof Optional<?> optional) {
            return "Optional(" + spell(optional.orElse(null)) + ")";
        } else if (key instanceof Record) {
            // Without the names, renaming a component could make a key that of another entry.
            return Fields.of(key.getClass()).entrySet().stream()
                    .map(field -> field.getKey() + "=" + spell(ReflectionUtils.getField(field.getValue(), key)))
                    .collect(joining(",", key.getClass().getName() + "(", ")"));
        } else if (key.getClass() == SimpleKey.class) {
            // It has no accessor, and any other field that Spring gives it must not count.
            Field params = requireNonNull(Fields.of(SimpleKey.class).get("params"), "SimpleKey has no field params");
            return "SimpleKey" + spellArray(ReflectionUtils.getField(params, key));
        }
        throw new IllegalArgumentException("a " + key.getClass().getName() + " cannot be a cache key: use a record, or"
                + " name the part that identifies it, as in key = \"#book.id\"");
    }

    private static String spellArray(@Nullable Object array) {
        return Stream.of(ObjectUtils.toObjectArray(array)).map(Keys::spell).collect(joining(",", "(", ")"));
    }

    /** Writes just what {@link URI#equals} compares, which is not the case of a scheme, a host or an escape. */
    private static String canonical(URI uri) {
        String scheme = part("", uri.getScheme(), ":").toLowerCase(Locale.ROOT);
        String fragment = part("#", uri.getRawFragment(), "");
        if (uri.isOpaque()) {
            return scheme + part("", uri.getRawSchemeSpecificPart(), "") + fragment;
        }
        String authority = uri.getHost() == null
                ? part("", uri.getRawAuthority(), "")
                : part("", uri.getRawUserInfo(), "@")
                        + uri.getHost().toLowerCase(Locale.ROOT)
                        + (uri.getPort() < 0 ? "" : ":" + uri.getPort());
        String path = part("", uri.getRawPath(), "");
        String slashes = uri.isAbsolute() || !authority.isEmpty() || path.startsWith("//") ? "//" : "";
        return scheme + slashes + authority + path + part("?", uri.getRawQuery(), "") + fragment;
    }

    private static String part(String before, @Nullable String raw, String after) {
        return raw == null
                ? ""
                : before
                        + ESCAPE.matcher(raw)
                                .replaceAll(escape -> escape.group().toUpperCase(Locale.ROOT))
                        + after;
    }

    private static boolean isWholeNumber(Object key) {
        return key instanceof Long
                || key instanceof Integer
                || key instanceof Short
                || key instanceof Byte
                || key instanceof BigInteger;
    }
}
