package io.flecc;

import static java.util.Objects.requireNonNull;

import java.lang.reflect.AnnotatedElement;
import java.lang.reflect.RecordComponent;
import java.lang.reflect.Type;
import java.math.BigDecimal;
import java.util.Set;
import java.util.stream.Stream;

/** The type of a map's values, and which of them can do without the copy that decoding makes. */
final class ValueType {
    /** Immutable, and read back by the default codec just as they were written. */
    private static final Set<Class<?>> SCALARS = Set.of(
            String.class,
            Long.class,
            long.class,
            Integer.class,
            int.class,
            Double.class,
            double.class,
            Boolean.class,
            boolean.class);

    final Type type;
    private final boolean immutable;
    private final boolean plain;

    /** Whether a plain value has come back equal, which shows that its class has no stray getter or the like. */
    private volatile boolean roundTrips;

    ValueType(Type type, Codec codec) {
        this.type = type;
        immutable = type instanceof Class<?> own && isFlat(own);
        plain = type instanceof Class<?> own && immutable && JacksonCodec.DEFAULT.equals(codec) && !isCustomised(own);
    }

    /** A scalar, or a record of scalars. */
    private static boolean isFlat(Class<?> type) {
        return SCALARS.contains(type)
                || (type.isRecord()
                        && Stream.of(type.getRecordComponents())
                                .map(RecordComponent::getType)
                                .allMatch(SCALARS::contains));
    }

    /** An annotation, even an inherited one, may have the codec drop or alter something. */
    private static boolean isCustomised(Class<?> type) {
        Stream<AnnotatedElement> parts = Stream.<AnnotatedElement[]>of(
                        new Class<?>[] {type},
                        type.getDeclaredFields(),
                        type.getDeclaredMethods(),
                        type.getDeclaredConstructors())
                .flatMap(Stream::of);
        Stream<AnnotatedElement> parameters =
                Stream.of(type.getDeclaredConstructors()).flatMap(own -> Stream.of(own.getParameters()));
        return type.isRecord()
                && (type.getInterfaces().length > 0
                        || Stream.concat(parts, parameters).anyMatch(part -> part.getAnnotations().length > 0));
    }

    boolean isImmutable(Object value) {
        Class<?> own = value.getClass();
        return (immutable && own == type) || own == BigDecimal.class || SCALARS.contains(own);
    }

    /** What the map keeps of a value that is put. Decoding its item refuses one that nobody could read back. */
    <V> V ownCopy(V value, Item item) {
        if (roundTrips && value.getClass() == type) {
            return value;
        }
        V decoded = requireNonNull(item.decode(type));
        if (plain && decoded.equals(value)) {
            roundTrips = true;
        }
        return decoded;
    }
}
