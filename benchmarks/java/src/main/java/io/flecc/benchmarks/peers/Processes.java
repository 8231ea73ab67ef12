package io.flecc.benchmarks.peers;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;

/** The run's child processes and its scratch folder, all of which go when this JVM ends. */
final class Processes {
    /**
     * Becomes the command, beside a subshell that kills it when standard input closes. That happens even if this JVM is
     * killed outright, and so runs no shutdown hook.
     */
    private static final String TETHER = "exec 3<&0; (read -r _ <&3; kill -KILL $$ 2>/dev/null) & exec \"$@\" 3<&-";

    /** Every JVM gets the same heap, and the access that Hazelcast asks for to run at its best. */
    static final List<String> JVM_OPTIONS = List.of(
            "-Xms1g",
            "-Xmx1g",
            "--enable-native-access=ALL-UNNAMED",
            "--add-modules=java.se",
            "--add-exports=java.base/jdk.internal.ref=ALL-UNNAMED",
            "--add-opens=java.base/java.lang=ALL-UNNAMED",
            "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
            "--add-opens=java.management/sun.management=ALL-UNNAMED",
            "--add-opens=jdk.management/com.sun.management.internal=ALL-UNNAMED",
            "-Djava.net.preferIPv4Stack=true",
            "-Dhazelcast.logging.type=slf4j",
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn");

    final Path folder;
    private boolean stopped;

    /** The folder is under {@code target}, since the system's temporary one may be in memory, where a sync is free. */
    Processes() throws IOException {
        Path parent = Path.of("target").toAbsolutePath();
        if (!Files.isDirectory(parent)) {
            Files.createDirectories(parent);
        }
        folder = Files.createTempDirectory(parent, "bench-");
        Runtime.getRuntime().addShutdownHook(new Thread(this::stop));
    }

    static List<String> java(List<String> options, Class<?> main, String... arguments) {
        List<String> command = new ArrayList<>();
        command.add(Path.of(System.getProperty("java.home"), "bin", "java").toString());
        command.addAll(options);
        command.addAll(List.of("-classpath", System.getProperty("java.class.path"), main.getName()));
        command.addAll(List.of(arguments));
        return command;
    }

    synchronized Process start(List<String> command, Path log) throws IOException {
        if (stopped) {
            throw new IOException("the run is ending");
        }
        List<String> tethered = new ArrayList<>(List.of("sh", "-c", TETHER, "sh"));
        tethered.addAll(command);
        return new ProcessBuilder(tethered)
                .redirectErrorStream(true)
                .redirectOutput(log.toFile())
                .start();
    }

    /** After a signal, trials fail because their processes are gone, which is nothing to report. */
    synchronized void awaitHaltIfStopped() throws InterruptedException {
        while (stopped) {
            wait();
        }
    }

    private synchronized void stop() {
        stopped = true;
        List<ProcessHandle> children = ProcessHandle.current().children().toList();
        children.forEach(ProcessHandle::destroyForcibly);
        children.forEach(child -> child.onExit().join());
        try (Stream<Path> files = Files.walk(folder)) {
            for (Path file : files.sorted(Comparator.reverseOrder()).toList()) {
                Files.deleteIfExists(file);
            }
        } catch (IOException failure) {
            throw new UncheckedIOException(failure);
        }
    }
}
