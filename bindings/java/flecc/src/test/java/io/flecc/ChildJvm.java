package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;

/** Runs a JVM like this one, under {@code -Xcheck:jni}. */
final class ChildJvm {
    static final String CLASS_PATH = System.getProperty("java.class.path");

    private ChildJvm() {}

    static List<String> command(String... arguments) {
        String java = Path.of(System.getProperty("java.home"), "bin", "java").toString();
        List<String> options = List.of(
                java,
                "-Xcheck:jni",
                "--enable-native-access=ALL-UNNAMED",
                "-XX:TieredStopAtLevel=1",
                "-cp",
                CLASS_PATH);
        return Stream.concat(options.stream(), Stream.of(arguments)).toList();
    }

    static Process start(List<String> command) throws IOException {
        return new ProcessBuilder(command).redirectErrorStream(true).start();
    }

    /** What the process printed, once it has exited by itself with success. */
    static String output(List<String> command) throws Exception {
        Process child = start(command);
        try {
            String output = Fixture.run(() -> new String(child.getInputStream().readAllBytes(), StandardCharsets.UTF_8))
                    .result();
            assertThat(child.waitFor()).as(output).isZero();
            assertThat(output).doesNotContainPattern(JniWarnings.COMPLAINT);
            return output.strip();
        } finally {
            child.destroyForcibly();
        }
    }
}
