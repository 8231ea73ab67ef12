package io.flecc.benchmarks;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import org.openjdk.jmh.annotations.Scope;
import org.openjdk.jmh.annotations.Setup;
import org.openjdk.jmh.annotations.State;
import org.openjdk.jmh.annotations.TearDown;

/** A TCP connection to a thread that echoes: the least that asking any server costs. */
@State(Scope.Thread)
public class Loopback {
    private Socket socket;

    @Setup
    public void connect() throws IOException {
        try (ServerSocket listener = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
            socket = new Socket(listener.getInetAddress(), listener.getLocalPort());
            socket.setTcpNoDelay(true);
            Socket accepted = listener.accept();
            Thread echo = new Thread(() -> echo(accepted), "echo");
            echo.setDaemon(true);
            echo.start();
        }
    }

    private static void echo(Socket peer) {
        try (peer) {
            peer.setTcpNoDelay(true);
            peer.getInputStream().transferTo(peer.getOutputStream());
        } catch (IOException failure) {
            throw new UncheckedIOException(failure);
        }
    }

    int roundTrip() throws IOException {
        socket.getOutputStream().write(1);
        return socket.getInputStream().read();
    }

    @TearDown
    public void close() throws IOException {
        socket.close();
    }
}
