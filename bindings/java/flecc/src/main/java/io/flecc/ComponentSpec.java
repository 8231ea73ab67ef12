package io.flecc;

import static java.util.Objects.requireNonNull;

import java.util.List;
import java.util.stream.Stream;

/** A component's declaration: its properties, their merge policies and the static map. It is immutable. */
public final class ComponentSpec {
    private record Property(String name, KeyType keyType, MergePolicy merge) {}

    private record Pair(String a, String b, StaticConflict entry) {}

    private final List<Property> properties;
    private final List<Pair> staticMap;

    private ComponentSpec(List<Property> properties, List<Pair> staticMap) {
        this.properties = properties;
        this.staticMap = staticMap;
    }

    /** Returns a declaration of one property, whose stale changes are rejected. */
    public static ComponentSpec of(String property, KeyType keyType) {
        return of(property, keyType, MergePolicy.REJECT);
    }

    /** Returns a declaration of one property with its merge policy. */
    public static ComponentSpec of(String property, KeyType keyType, MergePolicy merge) {
        return new ComponentSpec(List.of(), List.of()).with(property, keyType, merge);
    }

    /** Returns this declaration with another property, whose stale changes are rejected. */
    public ComponentSpec with(String property, KeyType keyType) {
        return with(property, keyType, MergePolicy.REJECT);
    }

    /**
     * Returns this declaration with another property and its merge policy.
     *
     * @throws IllegalArgumentException if it has a property of that name already
     */
    public ComponentSpec with(String property, KeyType keyType, MergePolicy merge) {
        if (properties.stream().map(Property::name).anyMatch(property::equals)) {
            throw new IllegalArgumentException("the property \"" + property + "\" is declared twice");
        }
        Property added = new Property(property, requireNonNull(keyType, "keyType"), requireNonNull(merge, "merge"));
        return new ComponentSpec(
                Stream.concat(properties.stream(), Stream.of(added)).toList(), staticMap);
    }

    /** Returns this declaration with the static map's entry for views of these two names, in both directions. */
    public ComponentSpec withStaticConflict(String a, String b, StaticConflict entry) {
        Pair added = new Pair(requireNonNull(a, "a"), requireNonNull(b, "b"), requireNonNull(entry, "entry"));
        return new ComponentSpec(
                properties, Stream.concat(staticMap.stream(), Stream.of(added)).toList());
    }

    void write(Writer out) {
        out.count(properties.size());
        properties.forEach(
                property -> out.text(property.name()).choice(property.keyType()).with(property.merge()::write));
        out.count(staticMap.size());
        staticMap.forEach(pair -> out.text(pair.a()).text(pair.b()).choice(pair.entry()));
    }
}
