package io.flecc.benchmarks.peers.clients;

/** A connection to a server. Once it is closed, the server has all that it wrote. */
public interface Client extends AutoCloseable {
    /** The only address that any server listens on, or any client is given. */
    String HOST = "127.0.0.1";

    @Override
    void close();
}
