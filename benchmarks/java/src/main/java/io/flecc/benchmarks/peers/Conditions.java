package io.flecc.benchmarks.peers;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Locale;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** Describes what a run's figures depend on: the machine, the versions and the time given. */
final class Conditions {
    private static final Pattern PEER_JAR = Pattern.compile("\\b(jedis|redisson|hazelcast|caffeine)-([\\d.]+)\\.jar");

    private Conditions() {}

    static String of(Options options, Path folder) throws IOException {
        Path processors = Path.of("/proc/cpuinfo");
        String processor = find("model name\\s*: (.*)", Files.exists(processors) ? Files.readString(processors) : "");
        Process redis = new ProcessBuilder("redis-server", "--version").start();
        String clients = PEER_JAR.matcher(System.getProperty("java.class.path"))
                .results()
                .map(jar -> jar.group(1) + " " + jar.group(2))
                .collect(Collectors.joining(", "));
        return String.format(
                Locale.ROOT,
                "%d cores (%s), %s, JDK %s, Redis %s, %s. Each row is %d rounds of %d ms, in %s.",
                Runtime.getRuntime().availableProcessors(),
                processor,
                Files.getFileStore(folder).type(),
                System.getProperty("java.version"),
                find("v=(\\S+)", new String(redis.getInputStream().readAllBytes(), UTF_8)),
                clients,
                options.passes * options.timing.rounds(),
                options.timing.roundMillis(),
                options.passes == 1 ? "one JVM" : options.passes + " JVMs");
    }

    private static String find(String pattern, String text) {
        return Pattern.compile(pattern)
                .matcher(text)
                .results()
                .map(match -> match.group(1))
                .findFirst()
                .orElse("unknown");
    }
}
