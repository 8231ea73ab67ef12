package io.flecc.faults;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import io.flecc.ClientStatistics;
import io.flecc.FleccClient;
import io.flecc.FleccMap;
import io.flecc.NotCommittedException;
import io.flecc.OutcomeUnknownException;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;

/** Repeats a plan and records a history, in the formats of the runner's {@code plan.rs} and {@code history.rs}. */
final class Worker implements Runnable {
    static final long REST_AFTER_FAILURE_MS = 25;
    private static final long KEYS_PER_ROUND = 100;
    private static final long VALUE_SPACING = 1 << 20;

    private final FleccClient client;
    private final List<String> plan;
    /** Unbuffered, so that a kill cannot hide an operation that has begun. */
    private final OutputStream history;

    private FleccMap<Long, Long> map;
    private long firstKey;
    private long writes;

    Worker(FleccClient client, FleccMap<Long, Long> map, String stem) throws IOException {
        this.client = client;
        this.map = map;
        plan = Files.readAllLines(Path.of(stem + ".plan"));
        history = new FileOutputStream(stem + ".history");
    }

    static void rest(long millis) {
        LockSupport.parkNanos(millis * 1_000_000);
    }

    @Override
    public void run() {
        while (true) {
            plan.forEach(line -> follow(line.split(" ", -1)));
        }
    }

    private void follow(String[] words) {
        switch (words[0]) {
            case "timeout" -> map = map.withTimeout(Duration.ofMillis(Long.parseLong(words[1])));
            case "turn" -> firstKey = System.nanoTime() / 1_000_000 / Long.parseLong(words[1]) * KEYS_PER_ROUND;
            case "rest" -> rest(Long.parseLong(words[1]));
            case "read" -> {
                List<Long> keys = parse(words[1], firstKey);
                record("read " + list(keys), () -> read(keys));
            }
            case "write" -> {
                long key = firstKey + Long.parseLong(words[1]);
                long value = Long.parseLong(words[2]) + ++writes * VALUE_SPACING;
                record("write " + key + " " + value, () -> write(key, value));
            }
            case "add" -> {
                List<Long> keys = parse(words[1], firstKey);
                record("add " + list(keys) + " " + words[2], () -> add(keys, parse(words[2], 0)));
            }
            default -> throw new IllegalArgumentException("the plan has an unknown line: " + String.join(" ", words));
        }
    }

    private List<Long> read(List<Long> keys) {
        // One key has a path of its own, which takes no lock.
        if (keys.size() == 1) {
            return List.of(map.getOrDefault(keys.get(0), 0L));
        }
        Map<Long, Long> found = map.getAll(keys);
        return keys.stream().map(key -> found.getOrDefault(key, 0L)).toList();
    }

    private List<Long> write(long key, long value) {
        map.put(key, value);
        return List.of();
    }

    private List<Long> add(List<Long> keys, List<Long> amounts) {
        if (keys.size() == 1) {
            return List.of(map.merge(keys.get(0), amounts.get(0), Long::sum) - amounts.get(0));
        }
        List<Long> found = new ArrayList<>();
        map.updateAll(keys, entries -> {
            for (int index = 0; index < keys.size(); index++) {
                found.add(entries.getOrDefault(keys.get(index), 0L));
                entries.merge(keys.get(index), amounts.get(index), Long::sum);
            }
        });
        return found;
    }

    private void record(String call, Supplier<List<Long>> operation) {
        long messagesBefore = messages();
        append(">", System.nanoTime(), call);
        try {
            List<Long> found = operation.get();
            long returnedNanos = System.nanoTime();
            String word = !call.startsWith("read") ? "committed" : messages() == messagesBefore ? "local" : "read";
            append("<", returnedNanos, word + " " + list(found));
        } catch (NotCommittedException | OutcomeUnknownException failure) {
            String word = failure instanceof OutcomeUnknownException ? "unknown" : "failed";
            append("<", System.nanoTime(), word + " " + failure.kind().code());
            rest(REST_AFTER_FAILURE_MS);
        }
    }

    private long messages() {
        ClientStatistics statistics = client.statistics();
        return statistics.messagesSent() + statistics.messagesReceived();
    }

    private void append(String mark, long timeNanos, String text) {
        try {
            history.write((mark + " " + timeNanos + " " + text + "\n").getBytes(UTF_8));
        } catch (IOException cause) {
            throw new UncheckedIOException(cause);
        }
    }

    private static List<Long> parse(String numbers, long offset) {
        return Arrays.stream(numbers.split(",", -1))
                .map(number -> Long.parseLong(number) + offset)
                .toList();
    }

    private static String list(List<Long> numbers) {
        return numbers.stream().map(String::valueOf).collect(joining(","));
    }
}
