package io.flecc;

import static java.util.Objects.requireNonNull;

import java.util.Collections;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * An immutable set of items, given as a domain of keys for each property name. Two views conflict when their property
 * sets share an item. A section's scope is a property set too.
 *
 * <pre>{@code
 * PropertySet.of("flights", Domain.between(1, 99)).with("gates", Domain.of("A1", "A2"))
 * }</pre>
 */
public final class PropertySet {
    private final Map<String, Domain> domains;

    /** The property and the key of a set that was made as one item, which has a shorter form. */
    private final Map.@Nullable Entry<String, Key> item;

    private PropertySet(Map<String, Domain> domains) {
        this(domains, null);
    }

    private PropertySet(Map<String, Domain> domains, Map.@Nullable Entry<String, Key> item) {
        this.domains = domains;
        this.item = item;
    }

    /** Returns all items of one property. */
    public static PropertySet all(String property) {
        return of(property, Domain.all());
    }

    /** Returns the items of one property whose keys are in the domain. */
    public static PropertySet of(String property, Domain domain) {
        return new PropertySet(Map.of(property, domain));
    }

    /** Returns one item. */
    public static PropertySet item(String property, long key) {
        return item(property, Key.of(key));
    }

    /** Returns one item. */
    public static PropertySet item(String property, String key) {
        return item(property, Key.of(key));
    }

    /** Returns one item. */
    public static PropertySet item(String property, Key key) {
        return new PropertySet(Map.of(property, Domain.only(requireNonNull(key, "key"))), Map.entry(property, key));
    }

    /** Returns this set and the items of {@code property} whose keys are in the domain. */
    public PropertySet with(String property, Domain domain) {
        Map<String, Domain> more = new TreeMap<>(domains);
        more.merge(property, domain, Domain::union);
        return new PropertySet(more);
    }

    /** Returns the names of the properties. */
    public Set<String> properties() {
        return Collections.unmodifiableSet(domains.keySet());
    }

    /** Returns the keys of {@code property} that are in the set, which may be none. */
    public Domain domain(String property) {
        return domains.getOrDefault(property, Domain.NONE);
    }

    /** Returns whether an item is in the set. */
    public boolean contains(String property, long key) {
        return contains(property, Key.of(key));
    }

    /** Returns whether an item is in the set. */
    public boolean contains(String property, String key) {
        return contains(property, Key.of(key));
    }

    /** Returns whether an item is in the set. */
    public boolean contains(String property, Key key) {
        return domain(property).contains(key);
    }

    void write(Writer out) {
        if (item != null) {
            out.count(-1).text(item.getKey()).key(item.getValue());
            return;
        }
        out.count(domains.size());
        domains.forEach((property, domain) -> domain.write(out.text(property)));
    }

    static PropertySet read(Reader in) {
        Map<String, Domain> domains = new TreeMap<>();
        for (int left = in.count(); left > 0; left--) {
            domains.put(in.text(), Domain.read(in));
        }
        return new PropertySet(domains);
    }

    @Override
    public boolean equals(@Nullable Object other) {
        return other instanceof PropertySet set && domains.equals(set.domains);
    }

    @Override
    public int hashCode() {
        return domains.hashCode();
    }

    @Override
    public String toString() {
        return domains.keySet().stream().map(name -> name + domain(name)).collect(Collectors.joining(" "));
    }
}
