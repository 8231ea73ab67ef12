package io.flecc;

import static java.util.Objects.requireNonNull;

import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * A view's settings, from {@link FleccClient#view}. By default a view is strong and durable, and has no triggers and no
 * bounds. A builder may open any number of views.
 */
public final class ViewBuilder {
    private final FleccClient client;
    private final String component;
    private final PropertySet properties;
    private final Map<String, Callable<?>> variables = new LinkedHashMap<>();
    private String name = "view";
    private Mode mode = Mode.STRONG;
    private Commit commit = Commit.DURABLE;
    private Triggers triggers = Triggers.none();
    private @Nullable Long maxStalenessNanos;
    private @Nullable Long maxPending;
    private @Nullable Long capacity;
    private @Nullable Prefetch prefetch;
    private boolean checkScopes;
    private long timeoutNanos;
    private Codec codec;
    private @Nullable Consumer<? super Event> listener;
    private @Nullable BiConsumer<? super String, ? super Key> evictionListener;

    ViewBuilder(FleccClient client, String component, PropertySet properties, long timeoutNanos, Codec codec) {
        this.client = client;
        this.component = requireNonNull(component, "component");
        this.properties = requireNonNull(properties, "properties");
        this.timeoutNanos = timeoutNanos;
        this.codec = codec;
    }

    /** Sets the name that the static map and the conflict matrices go by. Views may share one. Default {@code view}. */
    public ViewBuilder name(String name) {
        this.name = requireNonNull(name, "name");
        return this;
    }

    /** Makes the view strong or weak. */
    public ViewBuilder mode(Mode mode) {
        this.mode = requireNonNull(mode, "mode");
        return this;
    }

    /** Sets when a strong write section returns. */
    public ViewBuilder commit(Commit commit) {
        this.commit = requireNonNull(commit, "commit");
        return this;
    }

    /** Sets when the view pushes, pulls and gathers by itself. A misspelt variable fails when the view opens. */
    public ViewBuilder triggers(Triggers triggers) {
        this.triggers = requireNonNull(triggers, "triggers");
        return this;
    }

    /**
     * Supplies a trigger variable. One without a supplier, say {@code sold}, is the object's {@code getSold()}, {@code
     * isSold()}, {@code sold()} or field {@code sold}, whatever its visibility.
     *
     * <p>Variables are read like hooks, after each write section and each merge. A value is a boolean, an integer of up
     * to 64 bits, a float, a string, or an enum, which counts as its name.
     *
     * @throws IllegalArgumentException if the name has a supplier already, or is {@code t}, {@code pending} or {@code
     *     unseen}
     */
    public ViewBuilder variable(String name, Supplier<?> supplier) {
        if (Variables.BUILT_IN.contains(name) || variables.putIfAbsent(name, supplier::get) != null) {
            throw new IllegalArgumentException("the variable name `" + name + "` is taken");
        }
        return this;
    }

    /** Makes a weak section see everything committed longer ago than this, or pull first, or fail. */
    public ViewBuilder maxStaleness(Duration bound) {
        maxStalenessNanos = Deadline.nanosOf("maxStaleness", bound);
        return this;
    }

    /** With this many write sections unpushed, makes the next one push first, or fail. At least 1. */
    public ViewBuilder maxPending(int sections) {
        maxPending = atLeastOne("maxPending", sections);
        return this;
    }

    /**
     * Makes the view <i>bounded</i>: it opens empty, loads what its sections use, and evicts the least recently used
     * items beyond this many. A key that is known to be absent counts as an item. At least 1, or 2 with a prefetch.
     */
    public ViewBuilder capacity(int items) {
        capacity = atLeastOne("capacity", items);
        return this;
    }

    /** Has a miss bring the items that its own {@linkplain ComponentSpec#link link} to, in the same round trip. */
    public ViewBuilder prefetch(Prefetch prefetch) {
        this.prefetch = requireNonNull(prefetch, "prefetch");
        return this;
    }

    static long atLeastOne(String setting, long value) {
        if (value < 1) {
            throw new IllegalArgumentException(setting + " must be at least 1, but is " + value);
        }
        return value;
    }

    /**
     * Sets how long any call may wait. A durable commit waits this long for its grant, and as long again for its
     * acknowledgement. The default is the client's.
     */
    public ViewBuilder timeout(Duration timeout) {
        timeoutNanos = Deadline.nanosOf("timeout", timeout);
        return this;
    }

    /**
     * Fails and rolls back a write section that changed items outside its scope. This extracts the whole view after
     * every write, so it is meant for tests.
     */
    public ViewBuilder checkScopes(boolean check) {
        checkScopes = check;
        return this;
    }

    /** Sets how values become JSON and back. The default is the client's. */
    public ViewBuilder codec(Codec codec) {
        this.codec = requireNonNull(codec, "codec");
        return this;
    }

    /**
     * Sets who hears the view's events, one at a time, on a thread where it may block and call Flecc. Without a
     * listener, rejections wait for {@link ViewControl#takeRejections} and other events are logged.
     */
    public ViewBuilder onEvent(Consumer<? super Event> listener) {
        this.listener = requireNonNull(listener, "listener");
        return this;
    }

    /**
     * Sets who hears the property and key of each item that a {@linkplain #capacity bounded} view evicts, once the
     * object has dropped it, and of no deletion. It runs like a hook, with the object locked, so it must not call Flecc.
     * An exception that it throws is logged.
     */
    public ViewBuilder onEvict(BiConsumer<? super String, ? super Key> listener) {
        evictionListener = requireNonNull(listener, "listener");
        return this;
    }

    /**
     * Opens the view over {@code object}, which should start empty, and blocks until the current items are merged into
     * it. This is the paper's {@code initImage}.
     */
    public <T extends Hooks> View<T> open(T object) {
        return open(object, Hooks::extract, Hooks::merge, Hooks::evict);
    }

    /** {@linkplain #open(Hooks) Opens} the view over an object that need know nothing of Flecc. */
    public <T> View<T> open(T object, Hooks.Extract<? super T> extract, Hooks.Merge<? super T> merge) {
        return open(object, extract, merge, merge);
    }

    /** {@linkplain #open(Hooks) Opens} the view over such an object, with a hook for {@link Hooks#evict} too. */
    public <T> View<T> open(
            T object, Hooks.Extract<? super T> extract, Hooks.Merge<? super T> merge, Hooks.Merge<? super T> evict) {
        return new ObjectView<>(start(hook(object, extract, merge, evict)), timeoutNanos, null);
    }

    private <T> HookedObject<T> hook(
            T object, Hooks.Extract<? super T> extract, Hooks.Merge<? super T> merge, Hooks.Merge<? super T> evict) {
        return new HookedObject<>(object, extract, merge, evict, evictionListener, new Variables(variables), codec);
    }

    /**
     * Opens the view as a map, and blocks until it has the current items.
     *
     * @throws IllegalArgumentException unless the property set names exactly one property, and the keys are {@code
     *     Long} or {@code String}
     */
    public <K, V> FleccMap<K, V> openMap(Class<K> keyType, Class<V> valueType) {
        return openMap(new MapEntries<>(onlyProperty(), keyType, valueType, codec));
    }

    /** {@linkplain #openMap(Class, Class) Opens} the view as a map whose values are of a generic type. */
    public <K, V> FleccMap<K, V> openMap(Class<K> keyType, TypeRef<V> valueType) {
        return openMap(new MapEntries<>(onlyProperty(), keyType, valueType.type(), codec));
    }

    private String onlyProperty() {
        if (properties.properties().size() != 1) {
            throw new IllegalArgumentException("a map covers exactly one property, but its set is " + properties);
        }
        return properties.properties().iterator().next();
    }

    private <K, V> FleccMap<K, V> openMap(MapEntries<K, V> entries) {
        Control.Open<MapEntries<K, V>> open = start(hook(entries, Hooks::extract, Hooks::merge, Hooks::evict));
        try {
            Operation.CHECK_KEY_TYPE.call(
                    open.replica().view, new Writer().text(entries.property).choice(entries.keyType));
        } catch (FleccException wrongType) {
            open.attendant().abandon();
            throw wrongType;
        }
        return new CoherentMap<>(open, timeoutNanos);
    }

    private <T> Control.Open<T> start(HookedObject<T> hooked) {
        Reader handles = Operation.VIEW_OPEN.call(client.handle, request(hooked));
        long gate = handles.number();
        Replica<T> replica = new Replica<>(handles.number(), gate, hooked);
        Attendant attendant = new Attendant(replica, listener, timeoutNanos, client.views::remove);
        client.views.add(attendant);
        try {
            Calls.await(Operation.VIEW_OPENED.call(replica.view), () -> FleccException.interrupted("opening the view"));
            replica.catchUp(timeoutNanos);
        } catch (RuntimeException | Error failure) {
            attendant.abandon();
            throw failure;
        }
        attendant.watch();
        return new Control.Open<>(replica, attendant, new ReentrantLock());
    }

    private Writer request(HookedObject<?> hooked) {
        Writer request = new Writer()
                .text(component)
                .text(name)
                .with(properties::write)
                .choice(mode)
                .choice(commit);
        request.with(triggers::write)
                .optional(maxStalenessNanos, Writer::number)
                .optional(maxPending, Writer::number)
                .optional(capacity, Writer::number)
                .optional(prefetch, (out, own) -> own.write(out));
        Inside.enter();
        try {
            return request.flag(checkScopes)
                    .append(hooked.bind(triggers, false))
                    .number(timeoutNanos);
        } finally {
            Inside.leave();
        }
    }
}
