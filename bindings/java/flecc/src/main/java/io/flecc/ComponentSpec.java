package io.flecc;

import static java.util.Objects.requireNonNull;

import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A component's declaration: its properties, their merge policies, its operations, its links and the static map. It is
 * immutable.
 */
public final class ComponentSpec {
    private record Property(String name, KeyType keyType, MergePolicy merge) {}

    private record Pair(String a, String b, StaticConflict entry) {}

    private record Scripts(String name, @Nullable String guard, String effect) {}

    private record Link(String property, String field, String target) {}

    private final List<Property> properties;
    private final List<Pair> staticMap;
    private final List<Scripts> operations;
    private final List<Link> links;
    private final long revision;

    private ComponentSpec(
            List<Property> properties,
            List<Pair> staticMap,
            List<Scripts> operations,
            List<Link> links,
            long revision) {
        this.properties = properties;
        this.staticMap = staticMap;
        this.operations = operations;
        this.links = links;
        this.revision = revision;
    }

    /** Returns a declaration of one property, whose stale changes are rejected. */
    public static ComponentSpec of(String property, KeyType keyType) {
        return of(property, keyType, MergePolicy.REJECT);
    }

    /** Returns a declaration of one property with its merge policy. */
    public static ComponentSpec of(String property, KeyType keyType, MergePolicy merge) {
        return new ComponentSpec(List.of(), List.of(), List.of(), List.of(), 0).property(property, keyType, merge);
    }

    /** Returns this declaration with another property, whose stale changes are rejected. */
    public ComponentSpec property(String property, KeyType keyType) {
        return property(property, keyType, MergePolicy.REJECT);
    }

    /**
     * Returns this declaration with another property and its merge policy.
     *
     * @throws IllegalArgumentException if it has a property of that name already
     */
    public ComponentSpec property(String property, KeyType keyType, MergePolicy merge) {
        if (properties.stream().map(Property::name).anyMatch(property::equals)) {
            throw new IllegalArgumentException("the property \"" + property + "\" is declared twice");
        }
        Property added = new Property(property, requireNonNull(keyType, "keyType"), requireNonNull(merge, "merge"));
        return new ComponentSpec(plus(properties, added), staticMap, operations, links, revision);
    }

    /** Returns this declaration with the static map's entry for views of these two names, in both directions. */
    public ComponentSpec staticConflict(String a, String b, StaticConflict entry) {
        Pair added = new Pair(requireNonNull(a, "a"), requireNonNull(b, "b"), requireNonNull(entry, "entry"));
        return new ComponentSpec(properties, plus(staticMap, added), operations, links, revision);
    }

    /** Returns this declaration with an {@linkplain #operation(String, String, String) operation} that has no guard. */
    public ComponentSpec operation(String name, String effect) {
        return operation(name, null, effect);
    }

    /**
     * Returns this declaration with an operation: Rhai scripts that views {@linkplain View#call call} by name, and that
     * run at the directory. They see the call's arguments as {@code args}, and its scope either as {@code item} and
     * {@code key}, if that is one item, or as {@code items}. They are compiled when the component is defined.
     *
     * @param guard declines the call if it is false or throws; null is no guard
     * @param effect changes the items, and its value is the call's result
     * @throws IllegalArgumentException if it has an operation of that name already
     */
    public ComponentSpec operation(String name, @Nullable String guard, String effect) {
        if (operations.stream().map(Scripts::name).anyMatch(name::equals)) {
            throw new IllegalArgumentException("the operation \"" + name + "\" is declared twice");
        }
        Scripts added = new Scripts(name, guard, requireNonNull(effect, "effect"));
        return new ComponentSpec(properties, staticMap, plus(operations, added), links, revision);
    }

    /**
     * Returns this declaration with a link, which a miss can {@linkplain ViewBuilder#prefetch prefetch} along.
     *
     * @param property the property whose values have the field
     * @param field holds a key, or an array of keys; dots lead into nested objects, and through arrays of them
     * @param target the property that the keys belong to
     */
    public ComponentSpec link(String property, String field, String target) {
        Link added = new Link(
                requireNonNull(property, "property"), requireNonNull(field, "field"), requireNonNull(target, "target"));
        return new ComponentSpec(properties, staticMap, operations, plus(links, added), revision);
    }

    /**
     * Returns this declaration with a revision, so that an older one cannot replace it. Raise the number whenever you
     * change the declaration.
     *
     * <p>A declaration with a higher revision replaces the one in force. One with a lower revision, or with none,
     * changes nothing. One with the same revision may add to it, and fails with {@link ErrorKind#REJECTED} if it would
     * change or weaken a part of it.
     *
     * @param number below 2<sup>53</sup>; 0 is the same as having none
     * @throws IllegalArgumentException if the number is negative
     */
    public ComponentSpec revision(long number) {
        if (number < 0) {
            throw new IllegalArgumentException("the revision is negative: " + number);
        }
        return new ComponentSpec(properties, staticMap, operations, links, number);
    }

    private static <T> List<T> plus(List<T> list, T added) {
        return Stream.concat(list.stream(), Stream.of(added)).toList();
    }

    void write(Writer out) {
        out.count(properties.size());
        properties.forEach(
                property -> out.text(property.name()).choice(property.keyType()).with(property.merge()::write));
        out.count(staticMap.size());
        staticMap.forEach(pair -> out.text(pair.a()).text(pair.b()).choice(pair.entry()));
        out.count(operations.size());
        operations.forEach(
                own -> out.text(own.name()).optional(own.guard(), Writer::text).text(own.effect()));
        out.count(links.size());
        links.forEach(link -> out.text(link.property()).text(link.field()).text(link.target()));
        out.number(revision);
    }
}
