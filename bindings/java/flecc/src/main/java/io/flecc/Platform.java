package io.flecc;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.Locale;
import java.util.function.Supplier;

/** Names the platform as the jar's folders do, such as {@code linux-x86_64-gnu}. */
final class Platform {
    static final String FILE_NAME = System.mapLibraryName("flecc_jni");

    private Platform() {}

    static String current() {
        return name(System.getProperty("os.name", ""), System.getProperty("os.arch", ""), Platform::mappedFiles);
    }

    static String name(String osName, String osArch, Supplier<String> mappedFiles) {
        String architecture = switch (osArch) {
            case "amd64" -> "x86_64";
            case "arm64" -> "aarch64";
            default -> osArch;
        };
        String system = osName.toLowerCase(Locale.ROOT).replace(" ", "");
        if (system.equals("linux")) {
            // What this very process runs on counts, not what else is installed.
            return "linux-" + architecture + (mappedFiles.get().contains("/ld-musl-") ? "-musl" : "-gnu");
        }
        return (system.startsWith("mac") ? "macos" : system.startsWith("windows") ? "windows" : system) + "-"
                + architecture;
    }

    private static String mappedFiles() {
        try {
            return Files.readString(Path.of("/proc/self/maps"), StandardCharsets.ISO_8859_1);
        } catch (IOException unknown) {
            return "";
        }
    }

    static String resource(String platform) {
        return "io/flecc/native/" + platform + "/" + FILE_NAME;
    }

    /** For the build: copies the library from Cargo's output folder to its place among the classes. */
    public static void main(String[] folders) throws IOException {
        Path bundled = Path.of(folders[1], resource(current()));
        Files.createDirectories(bundled.getParent());
        Files.copy(Path.of(folders[0], FILE_NAME), bundled, StandardCopyOption.REPLACE_EXISTING);
    }
}
