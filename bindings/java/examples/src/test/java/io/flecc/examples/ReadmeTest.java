package io.flecc.examples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flecc.FleccClient;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A newcomer's Maven project, made of the README's dependency and example and nothing else of the checkout. */
class ReadmeTest {
    private static final String POM = """
            <project>
              <modelVersion>4.0.0</modelVersion>
              <groupId>com.example</groupId>
              <artifactId>shop</artifactId>
              <version>1</version>
              <properties>
                <maven.compiler.release>25</maven.compiler.release>
              </properties>
              <dependencies>FROM_THE_README</dependencies>
            </project>
            """;
    private static final String PLUGIN = "org.apache.maven.plugins:maven-";

    private final List<Path> links = new ArrayList<>();

    @TempDir
    Path project;

    @TempDir
    Path repository;

    @Test
    void aProjectThatDependsOnTheInstalledJarRunsTheExampleAndExits() throws Exception {
        assertThat(project.toRealPath().startsWith(Program.CHECKOUT.toRealPath()))
                .isFalse();
        installTheJar();
        Files.writeString(project.resolve("pom.xml"), POM.replace("FROM_THE_README", readmeBlock("xml")));
        Path sources = Files.createDirectories(project.resolve("src/main/java"));
        Files.writeString(sources.resolve("Shop.java"), readmeBlock("java"));
        maven(
                PLUGIN + "compiler-plugin:3.16.0:compile",
                PLUGIN + "dependency-plugin:3.11.0:build-classpath",
                "-Dmdep.outputFile=jars");

        String classPath = "target/classes" + File.pathSeparator + Files.readString(project.resolve("jars"));
        for (String apples : List.of("5", "10")) {
            try (var shop = Program.java(project, classPath, "Shop")) {
                assertThat(shop.exits(0).lines()).containsExactly(apples);
            }
        }
    }

    private static String readmeBlock(String language) throws IOException {
        var block = Pattern.compile("```" + language + "\\R(.*?)```", Pattern.DOTALL)
                .matcher(Files.readString(Program.CHECKOUT.resolve("README.md")));
        assertThat(block.find()).as("a block of %s in the README", language).isTrue();
        return block.group(1);
    }

    /** The repository borrows all but Flecc from the user's own, so an earlier install is neither used nor replaced. */
    private void installTheJar() throws Exception {
        Path own = Path.of(System.getProperty("flecc.test.repository"));
        linkAllBut("io", own, repository);
        linkAllBut("flecc", own.resolve("io"), Files.createDirectory(repository.resolve("io")));

        Path parent = Program.CHECKOUT.resolve("bindings/java/pom.xml");
        Path jar = Path.of(FleccClient.class
                .getProtectionDomain()
                .getCodeSource()
                .getLocation()
                .toURI());
        String install = PLUGIN + "install-plugin:3.2.0:install-file";
        maven(install, "-Dfile=" + parent, "-DpomFile=" + parent);
        maven(install, "-Dfile=" + jar, "-DpomFile=" + parent.resolveSibling("flecc/pom.xml"));
    }

    private void linkAllBut(String name, Path from, Path to) throws IOException {
        try (Stream<Path> entries = Files.isDirectory(from) ? Files.list(from) : Stream.empty()) {
            for (Path entry : entries.filter(path -> !path.endsWith(name)).toList()) {
                links.add(Files.createSymbolicLink(to.resolve(entry.getFileName()), entry));
            }
        }
    }

    @AfterEach
    void unlink() throws IOException {
        for (Path link : links) {
            Files.delete(link);
        }
    }

    private void maven(String... arguments) throws Exception {
        Path mvn = Path.of(System.getProperty("flecc.test.mavenHome"), "bin", "mvn");
        Stream<Object> command = Stream.of(mvn, "--batch-mode", "--quiet", "-Dmaven.repo.local=" + repository);
        try (var maven = Program.start(
                project, Stream.concat(command, Stream.of(arguments)).toArray())) {
            maven.exits(0);
        }
    }
}
