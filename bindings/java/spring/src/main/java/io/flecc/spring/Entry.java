package io.flecc.spring;

import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * What the component holds under one key: a value, or a placeholder for one that is being loaded.
 *
 * @param id never used twice, so an entry that is found again has been there all along
 * @param value as {@link Values} writes it, or null in a placeholder
 * @param expires in milliseconds since 1970
 */
record Entry(String id, @Nullable String value, long expires) {
    static final long NEVER = Long.MAX_VALUE;

    static Entry of(@Nullable String value, long expires) {
        return new Entry(UUID.randomUUID().toString(), value, expires);
    }

    boolean hasExpired() {
        return expires != NEVER && expires <= System.currentTimeMillis();
    }
}
