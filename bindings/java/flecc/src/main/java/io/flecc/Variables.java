package io.flecc;

import java.lang.reflect.AccessibleObject;
import java.lang.reflect.Field;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Where a view's trigger variables come from: suppliers, and the members of its object that the triggers name. */
final class Variables {
    static final Set<String> BUILT_IN = Set.of("t", "pending", "unseen");

    private final Map<String, Callable<?>> sources;

    Variables(Map<String, Callable<?>> sources) {
        this.sources = new LinkedHashMap<>(sources);
    }

    /** These variables and the members that {@code triggers} name. A name that is neither fails to compile later. */
    Variables withMembers(Object object, Triggers triggers) {
        Variables more = new Variables(sources);
        triggers.names().forEach(name -> more.sources.computeIfAbsent(name, missing -> member(object, missing)));
        return more;
    }

    private static @Nullable Callable<?> member(Object object, String name) {
        String capitalised = Character.toUpperCase(name.charAt(0)) + name.substring(1);
        List<AccessibleObject> found = Stream.<Stream<? extends AccessibleObject>>of(
                        getters(object, "get" + capitalised),
                        getters(object, "is" + capitalised),
                        getters(object, name),
                        classes(object)
                                .flatMap(type -> Stream.of(type.getDeclaredFields()))
                                .filter(field -> field.getName().equals(name)))
                .<AccessibleObject>flatMap(members -> members)
                .toList();
        for (AccessibleObject member : found) {
            if (member.trySetAccessible()) {
                return member instanceof Field field ? () -> field.get(object) : () -> invoke((Method) member, object);
            }
        }
        if (!found.isEmpty()) {
            String message = "the trigger variable `" + name + "` is " + found.get(0)
                    + ", which Flecc cannot reach: open its package to io.flecc, or give the variable a supplier";
            throw FleccException.of(ErrorKind.INVALID_INPUT, message);
        }
        return null;
    }

    private static Stream<Class<?>> classes(Object object) {
        return Stream.<Class<?>>iterate(object.getClass(), Objects::nonNull, Class::getSuperclass);
    }

    private static Stream<Method> getters(Object object, String name) {
        Stream<Method> declared = classes(object).flatMap(type -> Stream.of(type.getDeclaredMethods()));
        return Stream.concat(declared, Stream.of(object.getClass().getMethods()))
                .filter(method -> method.getName().equals(name)
                        && method.getParameterCount() == 0
                        && method.getReturnType() != void.class);
    }

    private static @Nullable Object invoke(Method getter, Object object) throws Exception {
        try {
            return getter.invoke(object);
        } catch (InvocationTargetException wrapped) {
            throw wrapped.getCause() instanceof Exception own ? own : wrapped;
        }
    }

    /** Reads them all. The object must be locked. */
    void write(Writer out) {
        out.count(sources.size());
        sources.forEach(
                (name, source) -> HookedObject.guard("variables", () -> write(out.text(name), name, source.call())));
    }

    private static void write(Writer out, String name, @Nullable Object value) {
        if (value instanceof Boolean flag) {
            out.tag(0).flag(flag);
        } else if (value instanceof AtomicBoolean flag) {
            out.tag(0).flag(flag.get());
        } else if (isInteger(value)) {
            out.tag(1).number(((Number) value).longValue());
        } else if (value instanceof Double || value instanceof Float) {
            out.tag(2).number(Double.doubleToLongBits(((Number) value).doubleValue()));
        } else if (value instanceof CharSequence || value instanceof Character) {
            out.tag(3).text(value.toString());
        } else if (value instanceof Enum<?> constant) {
            out.tag(3).text(constant.name());
        } else {
            String found = value == null ? "null" : "a " + value.getClass().getName();
            throw new IllegalArgumentException("the trigger variable `" + name + "` is " + found
                    + ", and must be a boolean, an integer of up to 64 bits, a float, a string or an enum");
        }
    }

    private static boolean isInteger(@Nullable Object value) {
        return value instanceof Long
                || value instanceof Integer
                || value instanceof Short
                || value instanceof Byte
                || value instanceof AtomicLong
                || value instanceof AtomicInteger
                || value instanceof LongAdder;
    }
}
