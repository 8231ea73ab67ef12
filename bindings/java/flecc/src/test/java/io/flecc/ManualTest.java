package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Pattern;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.TestFactory;
import org.junit.jupiter.api.io.TempDir;

/** Compiles and runs each example in the manual, and compares what it prints with its comments. */
class ManualTest extends Fixture {
    private static final Pattern EXAMPLE = Pattern.compile("```java\n(.*?)```", Pattern.DOTALL);
    private static final Pattern PRINTED = Pattern.compile("println.*; // (.*)");

    @TestFactory
    List<DynamicTest> examplesPrintWhatTheySay(@TempDir Path folder) throws IOException {
        String manual = Files.readString(Path.of("../../../docs/java.md"))
                + Files.readString(Path.of("../../../docs/operations.md"))
                + Files.readString(Path.of("../../../docs/bounded.md"));
        List<String> examples =
                EXAMPLE.matcher(manual).results().map(found -> found.group(1)).toList();
        assertThat(examples).isNotEmpty();
        return examples.stream()
                .map(code -> DynamicTest.dynamicTest(code.lines().findFirst().orElseThrow(), () -> check(code, folder)))
                .toList();
    }

    private void check(String code, Path folder) throws Exception {
        String program =
                "import io.flecc.*; import java.time.*; import java.util.*; class Example { public static void main(String[] arguments) throws Exception { "
                        + code.replace("http://127.0.0.1:7420", url) + "} }";
        Path source = Files.writeString(folder.resolve("Example.java"), program);
        List<String> expected =
                PRINTED.matcher(code).results().map(found -> found.group(1)).toList();
        assertThat(ChildJvm.output(ChildJvm.command(source.toString())).lines())
                .isNotEmpty()
                .containsExactlyElementsOf(expected);
    }
}
