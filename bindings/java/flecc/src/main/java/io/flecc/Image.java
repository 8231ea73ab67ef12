package io.flecc;

import static java.util.Objects.requireNonNull;

import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/**
 * What an extract hook fills in: items and explicit deletions. A view's item that is left out is unchanged, unless the
 * image is {@linkplain #markComplete marked complete}. Items outside the scope that was asked for are ignored.
 */
public final class Image {
    private static final String PLACEHOLDER = "0";

    private final List<Item> items = new ArrayList<>();
    private final Codec codec;
    private final boolean addressesOnly;
    private boolean complete;
    private boolean exact;

    Image(Codec codec) {
        this(codec, false);
    }

    private Image(Codec codec, boolean addressesOnly) {
        this.codec = codec;
        this.addressesOnly = addressesOnly;
    }

    /** For a rollback, which must get past the very value that could not be committed. */
    static Image ofAddresses(Codec codec) {
        return new Image(codec, true);
    }

    /** Adds an item, and encodes its value at once. */
    public void put(String property, long key, Object value) {
        put(property, Key.of(key), value);
    }

    /** Adds an item, and encodes its value at once. */
    public void put(String property, String key, Object value) {
        put(property, Key.of(key), value);
    }

    /** Adds an item, and encodes its value at once. */
    public void put(String property, Key key, Object value) {
        add(addressesOnly ? new Item(property, key, 0, PLACEHOLDER, codec) : Item.encode(property, key, value, codec));
    }

    /** Adds an item whose value is JSON text already. */
    public void putJson(String property, Key key, String json) {
        add(new Item(property, key, 0, requireNonNull(json, "json"), codec));
    }

    /** Says that an item no longer exists. */
    public void delete(String property, long key) {
        delete(property, Key.of(key));
    }

    /** Says that an item no longer exists. */
    public void delete(String property, String key) {
        delete(property, Key.of(key));
    }

    /** Says that an item no longer exists. */
    public void delete(String property, Key key) {
        add(new Item(property, key, 0, null, codec));
    }

    /** Says that the image has every item in the scope, so that those left out are deleted. */
    public void markComplete() {
        complete = true;
    }

    /**
     * Makes any difference in a value's text a change, such as {@code 2.50} in place of {@code 2.5}, or the same fields
     * in another order. A map's writes always count in this way.
     *
     * <p>Without this, a view's item has changed only if it means something else. Use it only if your hook gives back an
     * untouched item with the very text that it received, or leaves it out.
     */
    public void markExact() {
        exact = true;
    }

    void add(Item item) {
        items.add(
                addressesOnly && !item.isAbsent()
                        ? new Item(item.property(), item.key(), 0, PLACEHOLDER, codec)
                        : item);
    }

    /** Takes out the items whose address has no UTF-8 form, and so cannot be the view's, and returns their deletions. */
    List<Item> removeUnsendable() {
        var encoder = StandardCharsets.UTF_8.newEncoder();
        Predicate<Item> unsendable = item -> !encoder.canEncode(item.address());
        List<Item> deletions = items.stream()
                .filter(unsendable)
                .map(item -> new Item(item.property(), item.key(), 0, null, codec))
                .toList();
        items.removeIf(unsendable);
        return deletions;
    }

    /** The items that are present, in a form that can be compared whatever their order. */
    Set<String> contents() {
        return items.stream()
                .filter(item -> !item.isAbsent())
                .map(Item::toString)
                .collect(Collectors.toSet());
    }

    void write(Writer out) {
        out.flag(complete).flag(exact).count(items.size());
        for (Item item : items) {
            try {
                out.text(item.property()).key(item.key()).optional(item.json(), Writer::text);
            } catch (NotCommittedException refused) {
                throw FleccException.of(refused.kind(), item.address() + ": " + refused.getMessage());
            }
        }
    }
}
