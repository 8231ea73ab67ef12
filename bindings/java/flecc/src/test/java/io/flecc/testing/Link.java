package io.flecc.testing;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URI;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;

/** A TCP proxy on loopback that breaks at a chosen step. A step is what one read brings: usually one message. */
public final class Link implements AutoCloseable {
    /** Lets {@code steps} steps pass, and then resets every connection or holds back all that travels. */
    public record Fault(int steps, boolean reset) {
        /** Both kinds of fault at each step below {@code steps}. */
        public static List<Fault> below(int steps) {
            return IntStream.range(0, 2 * steps)
                    .mapToObj(index -> new Fault(index / 2, index % 2 == 0))
                    .toList();
        }
    }

    private final ServerSocket listener = new ServerSocket(0, 0, InetAddress.getLoopbackAddress());
    private final List<Socket> sockets = new ArrayList<>();
    private final URI target;
    private int stepsLeft = -1;
    private boolean resets;
    private boolean broken;

    public Link(String url) throws IOException {
        target = URI.create(url);
        inBackground(() -> {
            while (true) {
                connect(listener.accept());
            }
        });
    }

    public String url() {
        return "http://127.0.0.1:" + listener.getLocalPort();
    }

    public synchronized void plan(Fault fault) {
        stepsLeft = fault.steps();
        resets = fault.reset();
    }

    /** Delivers what is held back, and takes connections again. */
    public synchronized void heal() {
        stepsLeft = -1;
        broken = false;
        notifyAll();
    }

    private synchronized void connect(Socket client) throws IOException {
        if (broken && resets) {
            client.close();
            return;
        }
        Socket server = new Socket(target.getHost(), target.getPort());
        sockets.addAll(List.of(client, server));
        inBackground(() -> forward(client, server));
        inBackground(() -> forward(server, client));
    }

    private void forward(Socket from, Socket to) throws IOException, InterruptedException {
        byte[] buffer = new byte[1 << 16];
        to.setTcpNoDelay(true);
        for (int length = from.getInputStream().read(buffer);
                length > 0;
                length = from.getInputStream().read(buffer)) {
            awaitPassage();
            to.getOutputStream().write(buffer, 0, length);
        }
        to.shutdownOutput();
    }

    private synchronized void awaitPassage() throws IOException, InterruptedException {
        if (stepsLeft >= 0 && stepsLeft-- == 0) {
            broken = true;
            if (resets) {
                closeSockets();
            }
        }
        while (broken && !resets) {
            wait();
        }
    }

    private void closeSockets() throws IOException {
        for (Socket socket : sockets) {
            socket.close();
        }
        sockets.clear();
    }

    @Override
    public synchronized void close() {
        try {
            listener.close();
            closeSockets();
            heal();
        } catch (IOException failure) {
            throw new UncheckedIOException(failure);
        }
    }

    private interface Work {
        void run() throws IOException, InterruptedException;
    }

    private static void inBackground(Work work) {
        Thread thread = new Thread(() -> {
            try {
                work.run();
            } catch (IOException | InterruptedException ended) {
                // A closed socket is how each of these threads ends.
            }
        });
        thread.setDaemon(true);
        thread.start();
    }
}
