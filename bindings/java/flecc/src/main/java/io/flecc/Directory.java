package io.flecc;

import static java.util.Objects.requireNonNull;

import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.Queue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * A directory that runs inside this JVM, on native threads that do not keep it alive. Reach it with {@link
 * FleccClient#embedded}, and let other processes in with {@link #listen}.
 *
 * <p>Its methods block for about the time of a disk sync, unless they say otherwise. They wait through an interrupt,
 * whose flag stays set.
 */
public final class Directory implements AutoCloseable {
    final long handle;
    private final Codec codec;

    /** The handles of its servers and owners. */
    private final Queue<Long> dependents = new LinkedBlockingQueue<>();

    private final AtomicBoolean closed = new AtomicBoolean();

    Directory(long handle, Codec codec) {
        this.handle = handle;
        this.codec = codec;
    }

    /** Returns a builder, for a directory with other settings than the defaults. */
    public static DirectoryBuilder builder() {
        return new DirectoryBuilder();
    }

    /** {@linkplain DirectoryBuilder#open Opens} a data folder with the default settings. */
    public static Directory open(Path folder) {
        return builder().open(folder);
    }

    /** Starts a {@linkplain DirectoryBuilder#temporary temporary} directory with the default settings. */
    public static Directory temporary() {
        return builder().temporary();
    }

    private Reader call(Operation operation, Writer arguments) {
        Inside.forbid();
        return Threads.blocking(() -> operation.call(handle, arguments));
    }

    /** Creates a component in the built-in store, as {@link FleccClient#define} does. */
    public void define(String component, ComponentSpec spec) {
        call(Operation.DIRECTORY_DEFINE, new Writer().text(component).with(spec::write));
    }

    /**
     * Serves your own object as a component until the directory closes. Call this at every start, before clients can
     * connect. The spec's merge policies do not apply: the component's own hook merges.
     */
    public <C extends Component> Owner<C> host(String name, ComponentSpec spec, C component) {
        long id = Upcalls.register(new HostedComponent(requireNonNull(component, "component"), codec));
        try {
            Reader owner = call(
                    Operation.COMPONENT_HOST, new Writer().number(id).text(name).with(spec::write));
            return new Owner<>(adopt(owner.number()), component, Owner.DEFAULT_TIMEOUT_NANOS);
        } catch (RuntimeException failure) {
            Upcalls.forget(id);
            throw failure;
        }
    }

    /** {@linkplain #listen(InetSocketAddress) Listens} on a port of the loopback address. */
    public String listen(int port) {
        return listen(new InetSocketAddress(InetAddress.getLoopbackAddress(), port));
    }

    /** {@linkplain #listen(InetSocketAddress, ServerSettings) Listens} without tokens or TLS, so only on loopback. */
    public String listen(InetSocketAddress address) {
        return listen(address, new ServerSettings());
    }

    /**
     * Serves other processes until the directory closes. Port 0 picks a free one. An address other than loopback is
     * refused unless the settings have tokens, or allow it without.
     *
     * @return the URL that clients connect to
     */
    public String listen(InetSocketAddress address, ServerSettings settings) {
        if (address.isUnresolved()) {
            throw new IllegalArgumentException("cannot listen on " + address + ": the name has no address");
        }
        String host = address.getAddress().getHostAddress();
        Writer request = new Writer().text((host.contains(":") ? "[" + host + "]" : host) + ":" + address.getPort());
        Reader server = call(Operation.DIRECTORY_LISTEN, request.with(settings::write));
        String url = server.text();
        adopt(server.number());
        return url;
    }

    /** Ties a handle's life to the directory's, even if that has just closed. */
    private long adopt(long dependent) {
        dependents.add(dependent);
        if (closed.get()) {
            Threads.blocking(this::releaseDependents);
        }
        return dependent;
    }

    private @Nullable Void releaseDependents() {
        for (Long dependent = dependents.poll(); dependent != null; dependent = dependents.poll()) {
            Operation.RELEASE.call(dependent);
        }
        return null;
    }

    /** Returns what the directory has done so far, without blocking. */
    public DirectoryStatistics statistics() {
        return Reports.directoryStatistics(Operation.DIRECTORY_STATISTICS.call(handle));
    }

    /** Returns false once closing has begun, and while the data folder takes no writes, as on a full disk. */
    public boolean isServing() {
        return Operation.DIRECTORY_IS_SERVING.call(handle).flag();
    }

    /**
     * Recalls every grant, which collects deferred changes, then closes the connections and frees the ports and the
     * folder. A holder that does not answer delays this by about one lease term, and a running hook until it returns.
     * Closing twice is harmless.
     */
    @Override
    public void close() {
        Inside.forbid();
        if (closed.getAndSet(true)) {
            return;
        }
        Threads.blocking(() -> {
            Operation.DIRECTORY_SHUT_DOWN.call(handle);
            releaseDependents();
            return Operation.RELEASE.call(handle);
        });
    }
}
