package io.flecc;

import static java.util.Objects.requireNonNull;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * A client of one directory. It has one native thread, and one connection for each component that it has views of. A
 * broken connection comes back by itself.
 *
 * <pre>{@code
 * try (var client = FleccClient.connect("http://127.0.0.1:7420")) {
 *     client.define("shop", ComponentSpec.of("stock", KeyType.STRING));
 *     FleccMap<String, Long> stock = client.map("shop", "stock", String.class, Long.class);
 *     stock.merge("apples", 5L, Long::sum);
 * }
 * }</pre>
 *
 * <p>A client does not keep the JVM alive. Close it, or its unpushed changes are lost, and others wait a lease term for
 * its grants.
 */
public final class FleccClient implements AutoCloseable {
    final long handle;
    final Set<Attendant> views = ConcurrentHashMap.newKeySet();
    private final long timeoutNanos;
    private final Codec codec;
    private final AtomicBoolean closed = new AtomicBoolean();

    private FleccClient(Builder builder, Reader opened) {
        this.handle = opened.number();
        this.timeoutNanos = builder.timeoutNanos;
        this.codec = builder.codec;
    }

    /** Returns a builder, for a client with other settings than the defaults. */
    public static Builder builder() {
        return new Builder();
    }

    /** {@linkplain Builder#connect Connects} with the default settings. */
    public static FleccClient connect(String url) {
        return builder().connect(url);
    }

    /** Returns an {@linkplain Builder#embedded embedded} client with the default settings. */
    public static FleccClient embedded(Directory directory) {
        return builder().embedded(directory);
    }

    /**
     * Creates a component in the directory's built-in store. It is safe to repeat, also after a timeout, and may add
     * properties.
     *
     * <p>Give the declaration a {@linkplain ComponentSpec#revision revision} if older instances of your application may
     * still start: their declarations then change nothing. Without revisions, the latest declaration replaces the
     * policies, operations, links and static map, unless it has fewer properties and adds nothing new.
     */
    public void define(String component, ComponentSpec spec) {
        Inside.forbid();
        Calls.awaitAnswer(
                Operation.CLIENT_DEFINE.call(
                        handle, new Writer().text(component).with(spec::write)),
                timeoutNanos,
                failure -> OutcomeUnknownException.despite(
                        failure, "the declaration may be stored all the same, and is safe to repeat"));
    }

    /** Starts building a view of these items of a component. */
    public ViewBuilder view(String component, PropertySet properties) {
        return new ViewBuilder(this, component, properties, timeoutNanos, codec);
    }

    /**
     * Opens a strong, durable map over all of one property. For other settings or fewer keys, use {@link #view} and
     * {@link ViewBuilder#openMap}.
     */
    public <K, V> FleccMap<K, V> map(String component, String property, Class<K> keyType, Class<V> valueType) {
        return view(component, PropertySet.all(property)).openMap(keyType, valueType);
    }

    /** Asks the directory who conflicts with whom among a component's open views. */
    public ConflictMatrices conflicts(String component) {
        Inside.forbid();
        Reader asked = Operation.CLIENT_CONFLICTS.call(handle, new Writer().text(component));
        return Reports.conflicts(Calls.awaitAnswer(asked, timeoutNanos));
    }

    /** Returns the messages that this client's views have exchanged so far. */
    public ClientStatistics statistics() {
        return Reports.clientStatistics(Operation.CLIENT_STATISTICS.call(handle));
    }

    /**
     * {@linkplain ViewControl#close Closes} every view, then the client, waiting for the client's timeout at most. It
     * waits through an interrupt, whose flag stays set. Closing twice is harmless.
     *
     * @throws FleccException if changes were rejected, or not acknowledged in time. Everything is closed all the same,
     *     and they are handed back through their views
     */
    @Override
    public void close() {
        Inside.forbid();
        if (closed.getAndSet(true)) {
            return;
        }
        Deadline deadline = Deadline.after(timeoutNanos);
        try {
            Calls.awaitUninterruptibly(Operation.CLIENT_CLOSE.call(handle, new Writer().number(timeoutNanos)));
        } finally {
            // This waits for the goodbyes to be sent.
            Threads.blocking(() -> Operation.RELEASE.call(handle));
            views.forEach(view -> view.release(deadline));
        }
    }

    /** A client's settings. */
    public static final class Builder {
        /** Long enough to outlast a dead holder's lease or a directory's restart, at the default term. */
        private long timeoutNanos = TimeUnit.SECONDS.toNanos(15);

        private Codec codec = Codec.jackson();

        private final List<String> certificates = new ArrayList<>();
        private @Nullable String token;

        private Builder() {}

        /** Sets the secret of a bearer token. Only an {@code https://} URL keeps it from those on the path. */
        public Builder token(String secret) {
            token = requireNonNull(secret, "secret");
            return this;
        }

        /** Trusts the certificates in this PEM text, beside the operating system's. It may be called again. */
        public Builder trustPem(String pem) {
            certificates.add(requireNonNull(pem, "pem"));
            return this;
        }

        /**
         * Sets how long the client's calls may wait, and by default its views' calls. Default 15 s. Connecting, {@code
         * define} and {@code conflicts} wait 15 s at most, whatever this is.
         */
        public Builder timeout(Duration timeout) {
            timeoutNanos = Deadline.nanosOf("timeout", timeout);
            return this;
        }

        /** Sets how values become JSON and back. Default {@link Codec#jackson()}. */
        public Builder codec(Codec codec) {
            this.codec = requireNonNull(codec, "codec");
            return this;
        }

        /**
         * Connects to a directory in another process, such as {@code http://127.0.0.1:7420}. Fails at once if none is
         * there.
         *
         * <p>{@code url} may list several addresses of one directory, as in {@code http://a:7420,http://b:7420}. The
         * client uses any that serves, and moves on by itself with its views and their unpushed changes.
         *
         * @throws UnsatisfiedLinkError if the native library cannot be loaded
         */
        public FleccClient connect(String url) {
            Inside.forbid();
            Native.load();
            Writer request =
                    new Writer().text(url).optional(token, Writer::text).count(certificates.size());
            certificates.forEach(request::text);
            Reader reply = Operation.CLIENT_CONNECT.call(Operation.NO_HANDLE, request);
            return new FleccClient(this, Calls.awaitAnswer(reply, timeoutNanos));
        }

        /** Returns a client of a directory in this JVM, which needs no socket. Close it before the directory. */
        public FleccClient embedded(Directory directory) {
            return new FleccClient(this, Operation.CLIENT_EMBED.call(directory.handle));
        }
    }
}
