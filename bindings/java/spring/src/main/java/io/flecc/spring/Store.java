package io.flecc.spring;

import io.flecc.Codec;
import io.flecc.ComponentSpec;
import io.flecc.Domain;
import io.flecc.ErrorKind;
import io.flecc.Event;
import io.flecc.FleccClient;
import io.flecc.FleccException;
import io.flecc.FleccMap;
import io.flecc.KeyType;
import io.flecc.Mode;
import io.flecc.NotCommittedException;
import io.flecc.OutcomeUnknownException;
import io.flecc.PropertySet;
import io.flecc.View;
import io.flecc.ViewBuilder;
import io.flecc.ViewControl;
import java.time.Duration;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.function.Consumer;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.jspecify.annotations.Nullable;

/**
 * The component that holds an application's caches, and this instance's views of it.
 *
 * <p>All caches share one property, each under a prefix of its keys. So the declaration is the same whichever caches an
 * instance has, and instances of different versions cannot contradict each other's.
 *
 * <p>Every change is an operation, which is a strong write whatever the view's mode. A weak view's own write would not
 * do: removing a key that it takes for absent sends nothing.
 */
final class Store implements AutoCloseable {
    static final String PUT = "put";
    static final String SWAP = "swap";
    private static final String PURGE = "purge";
    private static final String ENTRIES = "entries";
    private static final Log LOG = LogFactory.getLog(Store.class);

    private static final ComponentSpec SPEC = ComponentSpec.of(ENTRIES, KeyType.STRING)
            .operation(PUT, """
                    let had_value = item != () && item.value != () && item.expires > args.now;
                    item = args.entry;
                    had_value""")
            .operation(SWAP, """
                    if item?.id == args.expected { item = args.entry; #{ done: true } }
                    else { #{ done: false, found: item } }""")
            .operation(PURGE, """
                    let any = false;
                    for name in items.entries.keys() {
                        if args == () || items.entries[name].expires <= args { items.entries[name] = (); any = true; }
                    }
                    any""");

    /** Asks to store an entry, or with null to remove one. The answer is whether that replaced a live value. */
    record Put(@Nullable Entry entry, long now) {}

    /** Asks the same, but only if the id that is there is the expected one. Null expects no entry. */
    record Swap(@Nullable String expected, @Nullable Entry entry) {}

    /** The answer to a swap, with what was in its way. */
    record Swapped(boolean done, @Nullable Entry found) {}

    final String component;
    private final FleccClient client;
    private final Duration timeout;

    /** It never holds an item, and serves for calls on what no map covers. */
    private final View<?> control;

    private final Queue<ViewControl> views = new ConcurrentLinkedQueue<>();
    private volatile boolean closed;

    /** Declares the component only if it is missing, since that takes a token with more rights than using it. */
    Store(FleccClient client, String component, Duration timeout) {
        this.client = client;
        this.component = component;
        this.timeout = timeout;
        View<?> opened;
        try {
            opened = openControl();
        } catch (NotCommittedException failure) {
            if (failure.kind() != ErrorKind.UNKNOWN_COMPONENT && failure.kind() != ErrorKind.UNKNOWN_PROPERTY) {
                throw failure;
            }
            define();
            opened = openControl();
        }
        control = opened;
        views.add(control);
    }

    private void define() {
        try {
            client.define(component, SPEC);
        } catch (FleccException failure) {
            throw new IllegalStateException(
                    "cannot declare flecc.component \"" + component + "\" for the caches: " + failure.getMessage(),
                    failure);
        }
    }

    private ViewBuilder view(PropertySet properties) {
        return client.view(component, properties).timeout(timeout).codec(Codec.jackson());
    }

    private View<?> openControl() {
        return view(PropertySet.all(ENTRIES))
                .name("cache manager")
                .mode(Mode.WEAK)
                .capacity(1)
                .onEvent(this::report)
                .open(new Object(), (nothing, scope, image) -> {}, (nothing, items) -> {});
    }

    private void report(Event event) {
        String message = "Caches in component \"" + component + "\": " + event;
        if (event.error().isPresent()) {
            LOG.warn(message);
        } else {
            LOG.info(message);
        }
    }

    /** Only hexadecimal digits and spaces follow a prefix. */
    private static PropertySet under(String prefix) {
        return PropertySet.of(ENTRIES, Domain.between(prefix, prefix + "~"));
    }

    /** Opens a map over the keys with this prefix, which closes with the store. */
    FleccMap<String, Entry> openMap(String prefix, Consumer<ViewBuilder> settings) {
        // The control view reports on the connection, which they all share.
        ViewBuilder builder = view(under(prefix)).onEvent(event -> {
            if (event.kind() != Event.Kind.DISCONNECTED && event.kind() != Event.Kind.RECONNECTED) {
                report(event);
            }
        });
        settings.accept(builder);
        FleccMap<String, Entry> map = builder.openMap(String.class, Entry.class);
        views.add(map);
        if (closed) {
            map.close();
        }
        return map;
    }

    Swapped swap(String key, Swap swap) {
        return control.within(PropertySet.item(ENTRIES, key)).call(SWAP, swap, Swapped.class);
    }

    /**
     * Removes the entries with this prefix at the directory, so that none of them travels, and says whether there were
     * any. If they are too many for one call, it divides them by the next digit of their keys' hashes.
     *
     * @param expiredBy spares the entries that expire later, unless it is null
     */
    boolean purge(String prefix, @Nullable Long expiredBy) {
        return purge(prefix, expiredBy, Keys.HASH_DIGITS);
    }

    private boolean purge(String prefix, @Nullable Long expiredBy, int digitsLeft) {
        try {
            return control.within(under(prefix)).call(PURGE, expiredBy, Boolean.class);
        } catch (NotCommittedException failure) {
            boolean tooMany = failure.kind() == ErrorKind.LIMIT_EXCEEDED || failure.kind() == ErrorKind.SCRIPT;
            if (!tooMany || digitsLeft == 0) {
                throw failure;
            }
        }
        boolean any = false;
        for (int digit = 0; digit < 16; digit++) {
            try {
                any |= purge(prefix + Integer.toHexString(digit), expiredBy, digitsLeft - 1);
            } catch (NotCommittedException failure) {
                throw any ? afterRemoval(failure) : failure;
            }
        }
        return any;
    }

    /** The exception for a change that fails at a later step, when an earlier one has removed entries. */
    static OutcomeUnknownException afterRemoval(NotCommittedException failure) {
        return new OutcomeUnknownException(
                failure.getMessage() + "; entries may have been removed before that", failure);
    }

    boolean isConnected() {
        return !closed && control.status().isConnected();
    }

    @Override
    public void close() {
        closed = true;
        // No view has changes of its own to push, so none can fail to close.
        views.forEach(ViewControl::close);
    }
}
