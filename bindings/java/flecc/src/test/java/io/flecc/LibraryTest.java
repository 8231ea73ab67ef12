package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.io.File;
import java.io.IOException;
import java.io.InputStream;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.api.io.TempDir;

/** Loading the native library. */
class LibraryTest {
    @TempDir
    Path folder;

    private List<String> child(String mode, String... options) {
        Stream<String> all = Stream.concat(
                Stream.of(options), Stream.of("-Djava.io.tmpdir=" + folder, Children.class.getName(), mode));
        return ChildJvm.command(all.toArray(String[]::new));
    }

    /** A child that is killed, or does not close, leaves its temporary directory, so that goes in the test's folder. */
    private List<String> inFolder(List<String> command) {
        return Stream.concat(Stream.of("env", "TMPDIR=" + folder), command.stream())
                .toList();
    }

    private List<String> copies() throws IOException {
        try (Stream<Path> files = Files.list(folder)) {
            return files.map(file -> file.getFileName().toString())
                    .filter(name -> name.endsWith(Platform.FILE_NAME))
                    .toList();
        }
    }

    private static Path install(Path folder) throws IOException {
        try (InputStream library = Library.bundled(Platform.current()).openStream()) {
            Files.copy(library, folder.resolve(Platform.FILE_NAME));
        }
        return folder.resolve(Platform.FILE_NAME);
    }

    @Test
    void theJvmExitsWhenMainReturnsWithEverythingOpen() throws Exception {
        assertThat(ChildJvm.output(inFolder(child("return")))).isEqualTo("read 42");
    }

    @Test
    void aKilledJvmLeavesNoCopyAndRemovesThoseOfEarlierKills() throws Exception {
        Process dead = ChildJvm.start(ChildJvm.command("-version"));
        dead.waitFor();
        String own = "flecc-" + ProcessHandle.current().pid();
        Files.createFile(folder.resolve("flecc-" + dead.pid() + "-1-" + Platform.FILE_NAME));
        assertThat(Files.createFile(folder.resolve(own + "-2-" + Platform.FILE_NAME))
                        .toFile()
                        .setLastModified(1000))
                .isTrue();
        String beingLoaded = own + "-3-" + Platform.FILE_NAME;
        assertThat(Files.createFile(folder.resolve(beingLoaded))
                        .toFile()
                        .setLastModified(System.currentTimeMillis() + 600_000))
                .isTrue();
        Process child = ChildJvm.start(inFolder(child("wait")));
        try {
            assertThat(child.inputReader(StandardCharsets.UTF_8).readLine()).isEqualTo("read 42");
        } finally {
            child.destroyForcibly().waitFor();
        }
        assertThat(copies()).containsExactly(beingLoaded);
    }

    @Test
    @EnabledOnOs(OS.LINUX)
    void aNoexecFolderIsExplainedAndEitherRemedyWorks(@TempDir Path elsewhere) throws Exception {
        List<String> mount = List.of(
                "unshare",
                "-rm",
                "sh",
                "-c",
                "mount -t tmpfs -o noexec tmpfs \"$0\" && exec \"$@\"",
                folder.toString());
        Function<List<String>, List<String>> mounted =
                command -> Stream.concat(mount.stream(), command.stream()).toList();
        if (ChildJvm.start(mounted.apply(List.of("true"))).waitFor() != 0) {
            System.err.println("WARNING: THIS MACHINE ALLOWS NO MOUNT NAMESPACE, SO A NOEXEC FOLDER IS NOT TESTED.");
            assumeTrue(false, "no mount namespace");
        }
        assertThat(ChildJvm.output(mounted.apply(child("close"))))
                .contains(folder.toString(), "noexec", Library.FOLDER_PROPERTY, Library.FILE_PROPERTY);
        assertThat(ChildJvm.output(mounted.apply(child("close", "-Dflecc.library.folder=" + elsewhere))))
                .isEqualTo("read 42");
        assertThat(ChildJvm.output(mounted.apply(child("close", "-Dflecc.library.file=" + install(elsewhere)))))
                .isEqualTo("read 42");
    }

    @Test
    void aPlatformWithoutALibraryIsRefusedByName() throws Exception {
        assertThat(ChildJvm.output(child("close", "-Dos.arch=vax")))
                .contains("no native library for", "vax", Library.FILE_PROPERTY);
    }

    @Test
    void muslIsToldFromWhatTheProcessHasMapped() {
        String musl = Platform.name("Linux", "amd64", () -> "7f0-7f1 r-xp 0 0:1 9 /lib/ld-musl-x86_64.so.1\n");
        assertThat(musl).isEqualTo("linux-x86_64-musl");
        assertThat(Platform.name("Linux", "aarch64", () -> "/lib/ld-linux-aarch64.so.1"))
                .isEqualTo("linux-aarch64-gnu");
        assertThat(Platform.name("Mac OS X", "aarch64", () -> "")).isEqualTo("macos-aarch64");
        assertThatThrownBy(() -> Library.bundled(musl))
                .isInstanceOf(UnsatisfiedLinkError.class)
                .hasMessageContaining(musl);
    }

    /** As under an application server, the system class loader's classes are not the application's. */
    private static Object workInOwnLoader() throws Exception {
        List<URL> path = new ArrayList<>();
        for (String entry : ChildJvm.CLASS_PATH.split(File.pathSeparator, -1)) {
            path.add(Path.of(entry).toUri().toURL());
        }
        try (var loader = new URLClassLoader(path.toArray(URL[]::new), ClassLoader.getPlatformClassLoader())) {
            return loader.loadClass(Children.class.getName())
                    .getMethod("work", boolean.class)
                    .invoke(null, true);
        }
    }

    @Test
    void severalClassLoadersEachGetTheirOwnUpcalls() throws Exception {
        assertThat(List.of(Children.work(true), workInOwnLoader(), workInOwnLoader(), Children.work(true)))
                .containsOnly("read 42");
    }

    @Test
    void twoClassLoadersCanNameOneInstalledLibrary() throws Exception {
        System.setProperty(Library.FILE_PROPERTY, install(folder).toString());
        try {
            assertThat(List.of(workInOwnLoader(), workInOwnLoader())).containsOnly("read 42");
        } finally {
            System.clearProperty(Library.FILE_PROPERTY);
        }
    }
}
