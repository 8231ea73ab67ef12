package io.flecc.benchmarks.report;

import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Collectors;

/** One client's last acknowledged write to each field. Those of all clients say what the final data may be. */
public final class LastWrites {
    private record Write(String value, long beganNanos, long endedNanos) {}

    private final Map<String, Map<String, Write>> records = new HashMap<>();

    public void note(String key, String field, String value, long beganNanos, long endedNanos) {
        records.computeIfAbsent(key, absent -> new HashMap<>()).put(field, new Write(value, beganNanos, endedNanos));
    }

    public Set<String> keys() {
        return records.keySet();
    }

    /**
     * Throws unless the record has just the fields that were written, each with the value of a write that no other
     * followed. Of writes that overlap in time, any may have come last.
     */
    public static void check(List<LastWrites> clients, String key, Map<String, String> found) {
        Map<String, List<Write>> byField = clients.stream()
                .map(client -> client.records.get(key))
                .filter(Objects::nonNull)
                .flatMap(fields -> fields.entrySet().stream())
                .collect(Collectors.groupingBy(
                        Map.Entry::getKey, Collectors.mapping(Map.Entry::getValue, Collectors.toList())));
        if (!byField.keySet().equals(found.keySet())) {
            throw new IllegalStateException(
                    "wrong data: " + key + " has " + found.keySet() + ", not " + byField.keySet());
        }
        byField.forEach((field, writes) -> {
            if (writes.stream().noneMatch(write -> write.value.equals(found.get(field)) && mayBeLast(write, writes))) {
                throw new IllegalStateException("wrong data: " + field + " of " + key + " lacks its last write");
            }
        });
    }

    private static boolean mayBeLast(Write write, List<Write> writes) {
        return writes.stream().noneMatch(other -> other.beganNanos - write.endedNanos > 0);
    }
}
