package io.flecc.spring;

import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.util.Collections;
import java.util.Map;
import java.util.TreeMap;
import org.springframework.util.ConcurrentReferenceHashMap;
import org.springframework.util.ReflectionUtils;

/** The fields that make up an object's state: all that are neither static nor transient, inherited ones too. */
final class Fields {
    private static final Map<Class<?>, Map<String, Field>> KNOWN = new ConcurrentReferenceHashMap<>();

    private Fields() {}

    /** In the order of their names, since reflection promises none. */
    static Map<String, Field> of(Class<?> type) {
        return KNOWN.computeIfAbsent(type, Fields::find);
    }

    private static Map<String, Field> find(Class<?> type) {
        Map<String, Field> fields = new TreeMap<>();
        ReflectionUtils.doWithFields(
                type,
                field -> {
                    if (!field.trySetAccessible()) {
                        throw new IllegalArgumentException(
                                type.getName() + " has a field that its module does not open: " + field);
                    }
                    // One that a subclass hides keeps its own value.
                    boolean hidden = fields.containsKey(field.getName());
                    fields.put((hidden ? field.getDeclaringClass().getName() + "." : "") + field.getName(), field);
                },
                field -> !Modifier.isStatic(field.getModifiers()) && !Modifier.isTransient(field.getModifiers()));
        return Collections.unmodifiableMap(fields);
    }
}
