package io.flecc;

import java.lang.reflect.Type;
import java.math.BigDecimal;
import org.jspecify.annotations.Nullable;

/** Turns values into JSON text and back. It must be safe for use by many threads, and must not call Flecc. */
public interface Codec {
    /**
     * Returns the default codec, for records, POJOs, collections and {@code java.time}. It rounds no number: a decimal
     * of no stated type is a {@link BigDecimal}, and a fraction is not an integer. It refuses a field that the type
     * lacks, which writing the value back would drop.
     */
    static Codec jackson() {
        return JacksonCodec.DEFAULT;
    }

    /** Returns the value's JSON text. */
    String encode(Object value) throws Exception;

    /** Returns a new instance of {@code type}, which shares nothing mutable with any other. */
    @Nullable
    Object decode(String json, Type type) throws Exception;
}
