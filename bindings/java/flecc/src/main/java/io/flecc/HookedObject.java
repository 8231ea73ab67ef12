package io.flecc;

import static java.util.Objects.requireNonNull;

import java.lang.System.Logger.Level;
import java.util.List;
import java.util.function.BiConsumer;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The application's object with its hooks and variables. Whoever calls these has the object to itself. */
final class HookedObject<T> {
    /** A call into the application. */
    interface Hook {
        void run() throws Exception;
    }

    final T object;
    final Codec codec;
    private final Hooks.Extract<? super T> extract;
    private final Hooks.Merge<? super T> merge;
    private final Hooks.Merge<? super T> evict;
    private final @Nullable BiConsumer<? super String, ? super Key> evictionListener;
    private final Variables supplied;
    private volatile Variables variables;

    HookedObject(
            T object,
            Hooks.Extract<? super T> extract,
            Hooks.Merge<? super T> merge,
            Hooks.Merge<? super T> evict,
            @Nullable BiConsumer<? super String, ? super Key> evictionListener,
            Variables supplied,
            Codec codec) {
        this.object = requireNonNull(object, "object");
        this.extract = requireNonNull(extract, "extract");
        this.merge = requireNonNull(merge, "merge");
        this.evict = requireNonNull(evict, "evict");
        this.evictionListener = evictionListener;
        this.supplied = supplied;
        this.variables = supplied;
        this.codec = codec;
    }

    static void guard(String name, Hook hook) {
        try {
            hook.run();
        } catch (Exception cause) {
            if (cause instanceof InterruptedException) {
                Thread.currentThread().interrupt();
            }
            throw new NotCommittedException(ErrorKind.HOOK, "the " + name + " hook failed: " + cause, cause);
        }
    }

    Image extract(PropertySet scope) {
        return extract(scope, new Image(codec));
    }

    /** Deletes what a failed section has added to {@code suspect}. The state machine picks it from the addresses. */
    void deleteStrays(PropertySet suspect, Function<Image, Reader> pick) {
        Image addresses = extract(suspect, Image.ofAddresses(codec));
        merge(addresses.removeUnsendable());
        merge(pick.apply(addresses));
    }

    private Image extract(PropertySet scope, Image image) {
        guard("extract", () -> extract.extract(object, scope, image));
        return image;
    }

    /** Drops these items from the object, and returns them. */
    List<Item> evict(Reader items) {
        List<Item> evicted = items.list(item -> Item.read(item, codec));
        if (!evicted.isEmpty()) {
            guard("evict", () -> evict.merge(object, evicted));
        }
        return evicted;
    }

    void tellOf(List<Item> evicted) {
        if (evictionListener == null) {
            return;
        }
        for (Item item : evicted) {
            try {
                evictionListener.accept(item.property(), item.key());
            } catch (RuntimeException thrown) {
                Logs.LOGGER.log(Level.ERROR, "A view's eviction listener has failed on " + item.address(), thrown);
            }
        }
    }

    void merge(Reader items) {
        merge(items.list(item -> Item.read(item, codec)));
    }

    private void merge(List<Item> list) {
        if (!list.isEmpty()) {
            guard("merge", () -> merge.merge(object, list));
        }
    }

    Variables variables() {
        return variables;
    }

    /** Undoes a {@link #bind} whose triggers were refused. Unlike the other methods, it needs no lock. */
    void restore(Variables earlier) {
        variables = earlier;
    }

    void writeVariables(Writer out) {
        variables.write(out);
    }

    /**
     * Reads the members that {@code triggers} name from now on, and with {@code keep} the present ones too. Returns the
     * variables' values; if those cannot be read, nothing changes.
     */
    Writer bind(Triggers triggers, boolean keep) {
        Variables base = keep ? variables : supplied;
        // A map's own workings are no variables.
        Variables bound = object instanceof MapEntries ? base : base.withMembers(object, triggers);
        Writer values = new Writer().with(bound::write);
        variables = bound;
        return values;
    }
}
