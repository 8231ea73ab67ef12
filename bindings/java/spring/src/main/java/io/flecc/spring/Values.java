package io.flecc.spring;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.core.StreamReadConstraints;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.fasterxml.jackson.databind.node.ObjectNode;
import io.flecc.spring.Scalars.Scalar;
import java.lang.reflect.Array;
import java.lang.reflect.Field;
import java.lang.reflect.RecordComponent;
import java.util.Collection;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.springframework.objenesis.SpringObjenesis;
import org.springframework.util.ObjectUtils;
import org.springframework.util.ReflectionUtils;

/**
 * Writes values as JSON that says what each part is, and reads them back. Spring does not tell a cache what type to
 * expect, and Jackson's own typing loses that of a map's keys and of an {@code Optional}.
 *
 * <p>A string and null stand for themselves. Anything else is an array that begins with a tag:
 *
 * <pre>{@code
 * ["Long", "7"]    ["Optional", x]    ["ArrayList", x, y]    ["LinkedHashMap", key, x]
 * ["Array", "int", x, y]    ["com.example.Colour", "RED"]    ["com.example.Book", {"title": x}]
 * }</pre>
 */
final class Values {
    private static final String OPTIONAL = "Optional";
    private static final String ARRAY = "Array";
    private static final int DEEPEST = 100;
    private static final JsonNodeFactory NODES = JsonNodeFactory.instance;

    /** The directory's own limit bounds a value. */
    private final ObjectMapper json = new ObjectMapper(JsonFactory.builder()
            .streamReadConstraints(StreamReadConstraints.builder()
                    .maxStringLength(Integer.MAX_VALUE)
                    .build())
            .build());

    private final SpringObjenesis objenesis = new SpringObjenesis();
    private final AllowedClasses classes;

    Values(AllowedClasses classes) {
        this.classes = classes;
    }

    /** Throws an {@link IllegalArgumentException} for a value that cannot be read, or would not come back as it is. */
    String encode(@Nullable Object value) {
        try {
            return json.writeValueAsString(write(value, Object.class, 0));
        } catch (RuntimeException | JsonProcessingException failure) {
            // Going through a collection runs the application's code, which may throw anything.
            String reason = failure instanceof IllegalArgumentException ? failure.getMessage() : failure.toString();
            throw new IllegalArgumentException(
                    "cannot cache a " + ObjectUtils.nullSafeClassName(value) + ": " + reason, failure);
        }
    }

    /** Throws an {@link IllegalArgumentException} if the text does not fit the classes that this JVM has and allows. */
    @Nullable
    Object decode(String text) {
        try {
            return read(json.readTree(text));
        } catch (RuntimeException | ReflectiveOperationException | JsonProcessingException failure) {
            throw new IllegalArgumentException("cannot read a cached value: " + failure, failure);
        }
    }

    private JsonNode write(@Nullable Object value, Class<?> declared, int depth) {
        if (value == null) {
            return NODES.nullNode();
        } else if (value instanceof String text) {
            return NODES.textNode(text);
        } else if (depth > DEEPEST) {
            throw new IllegalArgumentException("it refers to itself, or nests more than " + DEEPEST + " deep");
        }
        ArrayNode node = NODES.arrayNode();
        Scalar scalar = Scalars.of(value);
        if (scalar != null) {
            node.add(scalar.tag()).add(scalar.print().apply(value));
        } else if (value instanceof Enum<?> constant) {
            node.add(nameOf(constant.getDeclaringClass())).add(constant.name());
        } else if (value instanceof Optional<?> optional) {
            node.add(OPTIONAL).add(write(optional.orElse(null), Object.class, depth + 1));
        } else if (value instanceof Collection<?> collection) {
            node.add(Containers.tagOf(value, declared));
            collection.forEach(element -> node.add(write(element, Object.class, depth + 1)));
        } else if (value instanceof Map<?, ?> map) {
            node.add(Containers.tagOf(value, declared));
            map.forEach((key, element) ->
                    node.add(write(key, Object.class, depth + 1)).add(write(element, Object.class, depth + 1)));
        } else if (value.getClass().isArray()) {
            Class<?> elementType = value.getClass().getComponentType();
            node.add(ARRAY).add(elementType.getName());
            for (Object element : ObjectUtils.toObjectArray(value)) {
                node.add(write(element, elementType, depth + 1));
            }
        } else {
            ObjectNode state = node.add(nameOf(value.getClass())).addObject();
            Fields.of(value.getClass())
                    .forEach((name, field) ->
                            state.set(name, write(ReflectionUtils.getField(field, value), field.getType(), depth + 1)));
        }
        return node;
    }

    /** Fails for a class that is not allowed, or that has no name to be found by, as a lambda's. */
    private String nameOf(Class<?> type) {
        return classes.named(type.getName()).getName();
    }

    private @Nullable Object read(JsonNode node) throws ReflectiveOperationException {
        if (node.isNull() || node.isTextual()) {
            return node.textValue();
        }
        String tag = node.required(0).asText();
        Scalar scalar = Scalars.tagged(tag);
        if (scalar != null) {
            return scalar.parse().apply(node.required(1).asText());
        } else if (tag.equals(OPTIONAL)) {
            return Optional.ofNullable(read(node.required(1)));
        } else if (tag.equals(ARRAY)) {
            Object array =
                    Array.newInstance(classes.elementType(node.required(1).asText()), node.size() - 2);
            for (int index = 2; index < node.size(); index++) {
                Array.set(array, index - 2, read(node.get(index)));
            }
            return array;
        }
        Object container = Containers.create(tag);
        return container != null ? fill(container, node) : readObject(classes.named(tag), node.required(1));
    }

    @SuppressWarnings("unchecked") // It is new, and has no element type.
    private Object fill(Object container, JsonNode node) throws ReflectiveOperationException {
        if (container instanceof Map) {
            for (int index = 1; index < node.size(); index += 2) {
                ((Map<Object, Object>) container).put(read(node.get(index)), read(node.required(index + 1)));
            }
        } else {
            for (int index = 1; index < node.size(); index++) {
                ((Collection<Object>) container).add(read(node.get(index)));
            }
        }
        return container;
    }

    private Object readObject(Class<?> type, JsonNode state) throws ReflectiveOperationException {
        if (type.isEnum()) {
            return Stream.of(type.getEnumConstants())
                    .filter(constant -> ((Enum<?>) constant).name().equals(state.textValue()))
                    .findFirst()
                    .orElseThrow(() -> new IllegalArgumentException(type.getName() + " has no constant " + state));
        }
        Map<String, Field> fields = Fields.of(type);
        if (!state.isObject()
                || state.size() != fields.size()
                || !fields.keySet().stream().allMatch(state::has)) {
            throw new IllegalArgumentException(type.getName() + " had other fields when the value was stored");
        }
        if (type.isRecord()) {
            return readRecord(type, state);
        }
        Object object = instantiate(type);
        for (Map.Entry<String, Field> field : fields.entrySet()) {
            field.getValue().set(object, read(state.get(field.getKey())));
        }
        return object;
    }

    /** A constructor, if there is one without parameters, gives the transient fields their values. */
    private Object instantiate(Class<?> type) throws ReflectiveOperationException {
        try {
            return ReflectionUtils.accessibleConstructor(type).newInstance();
        } catch (NoSuchMethodException none) {
            return objenesis.newInstance(type);
        }
    }

    private Object readRecord(Class<?> type, JsonNode state) throws ReflectiveOperationException {
        RecordComponent[] components = type.getRecordComponents();
        Class<?>[] types = new Class<?>[components.length];
        Object[] arguments = new Object[components.length];
        for (int index = 0; index < components.length; index++) {
            types[index] = components[index].getType();
            arguments[index] = read(state.get(components[index].getName()));
        }
        return ReflectionUtils.accessibleConstructor(type, types).newInstance(arguments);
    }
}
