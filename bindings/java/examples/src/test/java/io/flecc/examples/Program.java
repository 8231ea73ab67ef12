package io.flecc.examples;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.awaitility.Awaitility;

/** Another process, with both its output streams in one file. Closing it kills it. */
final class Program implements AutoCloseable {
    static final Path CHECKOUT = Path.of(System.getProperty("flecc.test.root", "."));
    private static final Duration PATIENCE = Duration.ofMinutes(2);

    private final Process process;
    private final Path log;

    private Program(Path folder, List<String> command) throws IOException {
        log = Files.createTempFile(folder, "output", ".log");
        ProcessBuilder builder = new ProcessBuilder(command).directory(folder.toFile());
        builder.environment().remove("FLECC_TOKEN");
        process = builder.redirectErrorStream(true).redirectOutput(log.toFile()).start();
    }

    static Program start(Path folder, Object... command) throws IOException {
        return new Program(folder, Stream.of(command).map(String::valueOf).toList());
    }

    static Program java(Path folder, Class<?> main, Object... arguments) throws IOException {
        return java(folder, System.getProperty("java.class.path"), main.getName(), arguments);
    }

    static Program java(Path folder, String classPath, String main, Object... arguments) throws IOException {
        Stream<Object> jvm = Stream.of(
                Path.of(System.getProperty("java.home"), "bin", "java"),
                "-Xcheck:jni",
                "-XX:TieredStopAtLevel=1",
                "--enable-native-access=ALL-UNNAMED",
                "-classpath",
                classPath,
                main);
        return start(folder, Stream.concat(jvm, Stream.of(arguments)).toArray());
    }

    static void until(Callable<Boolean> condition) {
        Awaitility.await()
                .pollInSameThread()
                .pollInterval(Duration.ofMillis(5))
                .atMost(PATIENCE)
                .until(condition);
    }

    String output() throws IOException {
        return new String(Files.readAllBytes(log), UTF_8);
    }

    /** Waits for a whole line that starts with the prefix, and returns the rest of it. */
    String line(String prefix) throws IOException {
        until(() -> !process.isAlive() || find(prefix).isPresent());
        Optional<String> found = find(prefix);
        assertThat(found).as("a line with '%s' in:%n%s", prefix, output()).isPresent();
        return found.orElseThrow().substring(prefix.length());
    }

    private Optional<String> find(String prefix) throws IOException {
        String output = output();
        return output.substring(0, output.lastIndexOf('\n') + 1)
                .lines()
                .filter(line -> line.startsWith(prefix))
                .findFirst();
    }

    /** Waits for the process to end by itself with this status, and returns its output. */
    String exits(int status) throws IOException, InterruptedException {
        boolean ended = process.waitFor(PATIENCE.toSeconds(), TimeUnit.SECONDS);
        assertThat(ended).as("ended, after:%n%s", output()).isTrue();
        assertThat(process.exitValue()).as(output()).isEqualTo(status);
        return output();
    }

    void signal(String name) throws IOException, InterruptedException {
        try (Program kill = start(log.getParent(), "sh", "-c", "kill -s \"$0\" \"$1\"", name, process.pid())) {
            kill.exits(0);
        }
    }

    @Override
    public void close() throws IOException {
        process.destroyForcibly().onExit().join();
        assertThat(output()).as("what -Xcheck:jni found").doesNotContain("in native method", "WARNING: JNI");
    }
}
