package io.flecc;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.lang.System.Logger.Level;
import java.net.URL;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * Finds the native library and loads it. Each class loader gets a copy of its own, which is deleted as soon as it is
 * loaded. What a kill in that instant leaves behind, the next load removes.
 */
final class Library {
    static final String FILE_PROPERTY = "flecc.library.file";
    static final String FOLDER_PROPERTY = "flecc.library.folder";

    private static final Pattern COPY = Pattern.compile("flecc-(\\d{1,18})-\\d+-" + Pattern.quote(Platform.FILE_NAME));
    private static final Duration LONGEST_LOAD = Duration.ofMinutes(1);
    private static final int ATTEMPTS = 3;

    private Library() {}

    /** Returns the file that was loaded. */
    static Path load() {
        String installed = System.getProperty(FILE_PROPERTY);
        try {
            return installed == null
                    ? loadCopy(bundled(Platform.current()))
                    : loadInstalled(Path.of(installed).toAbsolutePath());
        } catch (IOException cause) {
            throw failure("cannot copy Flecc's native library to " + folder(), cause);
        }
    }

    static URL bundled(String platform) {
        URL library = Library.class.getResource("/" + Platform.resource(platform));
        if (library == null) {
            throw new UnsatisfiedLinkError("Flecc's jar has no native library for " + platform
                    + ". Build one with `cargo build --release -p flecc-jni` and name it with -D" + FILE_PROPERTY
                    + "=FILE");
        }
        return library;
    }

    private static Path loadInstalled(Path file) throws IOException {
        try {
            link(file);
            return file;
        } catch (UnsatisfiedLinkError refused) {
            if (String.valueOf(refused.getMessage()).contains("another classloader")) {
                return loadCopy(file.toUri().toURL());
            }
            throw failure("cannot load the library that " + FILE_PROPERTY + " names", refused);
        }
    }

    private static Path loadCopy(URL library) throws IOException {
        Path folder = folder();
        Files.createDirectories(folder);
        sweep(folder);
        for (int attempt = 1; ; attempt++) {
            Path copy = Files.createTempFile(
                    folder, "flecc-" + ProcessHandle.current().pid() + "-", "-" + Platform.FILE_NAME);
            try {
                try (InputStream from = library.openStream();
                        OutputStream to = Files.newOutputStream(copy, StandardOpenOption.WRITE)) {
                    from.transferTo(to);
                }
                link(copy);
                return copy;
            } catch (UnsatisfiedLinkError | IOException refused) {
                // Another container that shares the folder cannot see this process, and may have swept the copy.
                if (Files.exists(copy) || attempt == ATTEMPTS) {
                    throw failure(
                            "cannot load Flecc's native library from " + folder + ", which may be mounted noexec",
                            refused);
                }
            } finally {
                delete(copy);
            }
        }
    }

    @SuppressWarnings("restricted")
    private static void link(Path file) {
        System.load(file.toString());
    }

    private static Path folder() {
        return Path.of(System.getProperty(FOLDER_PROPERTY, System.getProperty("java.io.tmpdir")))
                .toAbsolutePath();
    }

    private static void sweep(Path folder) {
        try (Stream<Path> files = Files.list(folder)) {
            files.filter(Library::isAbandoned).forEach(Library::delete);
        } catch (IOException | UncheckedIOException cause) {
            Logs.LOGGER.log(Level.DEBUG, "Cannot look for old copies of the native library", cause);
        }
    }

    /** Age counts too, since a process id is reused, and in a container is the same at every start. */
    private static boolean isAbandoned(Path file) {
        Matcher name = COPY.matcher(file.getFileName().toString());
        return name.matches()
                && (ProcessHandle.of(Long.parseLong(name.group(1))).isEmpty()
                        || file.toFile().lastModified() < System.currentTimeMillis() - LONGEST_LOAD.toMillis());
    }

    private static void delete(Path copy) {
        try {
            Files.deleteIfExists(copy);
        } catch (IOException cause) {
            Logs.LOGGER.log(Level.DEBUG, "A copy of the native library is in use, or is another user's", cause);
        }
    }

    private static UnsatisfiedLinkError failure(String what, Throwable cause) {
        UnsatisfiedLinkError error = new UnsatisfiedLinkError(what + ": " + cause + ". Name another folder with -D"
                + FOLDER_PROPERTY + "=FOLDER, or an installed library with -D" + FILE_PROPERTY + "=FILE");
        error.initCause(cause);
        return error;
    }
}
