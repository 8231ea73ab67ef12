package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.peers.clients.Client;
import io.flecc.benchmarks.peers.clients.HazelcastMember;
import io.flecc.benchmarks.report.Setup;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/** Starts each server when a set-up first needs it: in its own process, on loopback, with its data in the scratch folder. */
final class Servers {
    private enum Kind {
        FLECC("listening on"),
        REDIS_DURABLE("Ready to accept connections"),
        REDIS_IN_MEMORY("Ready to accept connections"),
        HAZELCAST(HazelcastMember.READY);

        final String readyLine;

        Kind(String readyLine) {
            this.readyLine = readyLine;
        }
    }

    private record Running(Process process, int port) {}

    private static final long START_LIMIT_NANOS = TimeUnit.SECONDS.toNanos(60);
    private static final int NO_PORT = 0;

    private final Map<Kind, Running> running = new EnumMap<>(Kind.class);
    private final Processes processes;
    private final Path binaries;

    Servers(Processes processes, Path binaries) {
        this.processes = processes;
        this.binaries = binaries;
    }

    int portFor(Setup setup) throws IOException, InterruptedException {
        return switch (setup) {
            case FLECC, FLECC_DEFERRED, FLECC_OPERATION -> portOf(Kind.FLECC);
            case REDIS, REDIS_LOCK, REDIS_PATIENT_LOCK, REDISSON_LOCK, REDISSON_CACHE -> portOf(Kind.REDIS_DURABLE);
            case REDIS_MEMORY -> portOf(Kind.REDIS_IN_MEMORY);
            case HAZELCAST, HAZELCAST_CACHE -> portOf(Kind.HAZELCAST);
            case CAFFEINE -> NO_PORT;
        };
    }

    private int portOf(Kind kind) throws IOException, InterruptedException {
        Path log = processes.folder.resolve(kind + ".log");
        if (!running.containsKey(kind)) {
            int port = freePort();
            Path data = Files.createDirectory(processes.folder.resolve(kind.name()));
            running.put(kind, new Running(processes.start(command(kind, port, data.toString()), log), port));
        }
        Running server = running.get(kind);
        long began = System.nanoTime();
        while (!server.process.isAlive() || !Files.readString(log).contains(kind.readyLine)) {
            if (server.process.waitFor(20, TimeUnit.MILLISECONDS) || System.nanoTime() - began > START_LIMIT_NANOS) {
                throw new IOException("the server " + kind + " is not serving:\n" + Files.readString(log));
            }
        }
        return server.port;
    }

    private List<String> command(Kind kind, int port, String data) {
        return switch (kind) {
            case FLECC ->
                List.of(
                        binaries.resolve("flecc").toString(),
                        "serve",
                        "--listen=" + Client.HOST + ":" + port,
                        "--data-dir=" + data);
            case REDIS_DURABLE -> redis(port, data, "--appendonly", "yes", "--appendfsync", "always");
            case REDIS_IN_MEMORY -> redis(port, data, "--appendonly", "no");
            case HAZELCAST -> Processes.java(Processes.JVM_OPTIONS, HazelcastMember.class, Integer.toString(port));
        };
    }

    private static List<String> redis(int port, String data, String... persistence) {
        List<String> command = new ArrayList<>(List.of("redis-server", "--bind", Client.HOST));
        command.addAll(List.of("--port", Integer.toString(port), "--dir", data, "--save", ""));
        command.addAll(List.of(persistence));
        return command;
    }

    private static int freePort() throws IOException {
        try (ServerSocket probe = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
            return probe.getLocalPort();
        }
    }
}
