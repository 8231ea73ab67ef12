package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.regex.Pattern;
import org.junit.jupiter.api.extension.AfterAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/** Fails a test class during which {@code -Xcheck:jni} has complained. */
public final class JniWarnings implements AfterAllCallback {
    static final Pattern COMPLAINT =
            Pattern.compile("in native method|WARNING: JNI|Warning: Calling other JNI|handler modified");

    @Override
    public void afterAll(ExtensionContext context) throws IOException {
        assertThat(ManagementFactory.getRuntimeMXBean().getInputArguments()).contains("-Xcheck:jni");
        Path log = Path.of(System.getProperty("flecc.test.jvmLog"));
        assertThat(Files.readAllLines(log, StandardCharsets.ISO_8859_1)).noneMatch(COMPLAINT.asPredicate());
    }
}
