package io.flecc.spring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.toMap;
import static org.assertj.core.api.Assertions.assertThat;

import io.flecc.Codec;
import io.flecc.ComponentSpec;
import io.flecc.Directory;
import io.flecc.FleccClient;
import io.flecc.KeyType;
import java.io.IOException;
import java.math.BigDecimal;
import java.math.BigInteger;
import java.net.URI;
import java.sql.Timestamp;
import java.time.Duration;
import java.time.LocalTime;
import java.time.MonthDay;
import java.time.Period;
import java.time.Year;
import java.time.YearMonth;
import java.time.ZonedDateTime;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.Currency;
import java.util.Date;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.LinkedList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import org.junit.jupiter.api.Test;
import org.springframework.cache.Cache;
import org.springframework.cache.interceptor.SimpleKey;
import org.springframework.core.io.ClassPathResource;

/** Holds every version to what the first one stored. The fixture names the classes here, so they keep their names. */
class StoredDataTest {
    private static final ZonedDateTime TIME = ZonedDateTime.parse("2024-10-27T02:30:00.000000007+01:00[Europe/Oslo]");
    private final Values values =
            new Values(new AllowedClasses(List.of("io.flecc.spring"), getClass().getClassLoader()));

    enum Cabin {
        FIRST
    }

    record Route(String origin, String destination) {}

    static class Entity {
        private final int id;

        Entity(int id) {
            this.id = id;
        }

        int entityId() {
            return id;
        }
    }

    static class Ticket extends Entity {
        final int id;

        Ticket(int inherited, int own) {
            super(inherited);
            id = own;
        }
    }

    @SuppressWarnings("JdkObsolete") // The application may use a LinkedList.
    private static Object sample(String name) {
        return switch (name) {
            case "string" -> "é \"a\" \\";
            case "long string" -> "x".repeat(199);
            case "lone surrogate" -> "\ud800";
            case "boolean" -> true;
            case "char" -> 'x';
            case "byte" -> (byte) 7;
            case "short" -> (short) 7;
            case "int" -> 7;
            case "long" -> Long.MIN_VALUE;
            case "float" -> 0.1f;
            case "double" -> -0.1;
            case "NaN" -> Double.NaN;
            case "BigInteger" -> BigInteger.TEN.pow(20);
            case "BigDecimal" -> new BigDecimal("1.50");
            case "bytes" -> new byte[] {-5, -1};
            case "UUID" -> new UUID(1, 10);
            case "URI" -> URI.create("HTTP://Host:080/%c3?q#f");
            case "URI without a host" -> URI.create("file:/a");
            case "opaque URI" -> URI.create("URN:A");
            case "Currency" -> Currency.getInstance("NOK");
            case "Locale" -> Locale.CANADA_FRENCH;
            case "Instant" -> TIME.toInstant();
            case "Duration" -> Duration.ofMillis(61_500);
            case "Period" -> Period.of(1, 2, 3);
            case "LocalDate" -> TIME.toLocalDate();
            case "LocalTime" -> LocalTime.NOON;
            case "LocalDateTime" -> TIME.toLocalDateTime();
            case "OffsetTime" -> TIME.toOffsetDateTime().toOffsetTime();
            case "OffsetDateTime" -> TIME.toOffsetDateTime();
            case "ZonedDateTime" -> TIME;
            case "Year" -> Year.from(TIME);
            case "YearMonth" -> YearMonth.from(TIME);
            case "MonthDay" -> MonthDay.from(TIME);
            case "Month" -> TIME.getMonth();
            case "DayOfWeek" -> TIME.getDayOfWeek();
            case "ZoneId" -> TIME.getZone();
            case "ZoneOffset" -> TIME.getOffset();
            case "Date" -> Date.from(TIME.toInstant());
            case "Timestamp" -> Timestamp.from(TIME.toInstant());
            case "enum" -> Cabin.FIRST;
            case "record" -> new Route("OSL", "BGO");
            case "class" -> new Ticket(1, 2);
            case "SimpleKey" -> new SimpleKey(7, "a", null);
            case "empty SimpleKey" -> SimpleKey.EMPTY;
            case "Optional" -> Optional.of(7);
            case "empty Optional" -> Optional.empty();
            case "array" -> new String[] {"a", null};
            case "array of arrays" -> new int[][] {{1}, {}};
            case "ArrayList" -> new ArrayList<>(Arrays.asList(7, null));
            case "LinkedList" -> new LinkedList<>(List.of("b", "a"));
            case "ArrayDeque" -> new ArrayDeque<>(List.of("b", "a"));
            case "LinkedHashSet" -> new LinkedHashSet<>(List.of("b", "a"));
            case "TreeSet" -> new TreeSet<>(List.of(9, 10));
            case "LinkedHashMap" -> new LinkedHashMap<>(Map.of(7, "a"));
            case "TreeMap" -> new TreeMap<>(Map.of(9, "a", 10, "b"));
            case "ConcurrentHashMap" -> new ConcurrentHashMap<>(Map.of("a", "b"));
            default -> throw new AssertionError("no sample is named " + name);
        };
    }

    /** The stored texts of one kind, by name. */
    private static Map<String, String> stored(String kind) throws IOException {
        Map<String, String> texts = new ClassPathResource("stored-1.tsv")
                .getContentAsString(UTF_8)
                .lines()
                .map(line -> line.split("\t", -1))
                .filter(row -> row[0].equals(kind))
                .collect(toMap(row -> row[1], row -> row[2]));
        assertThat(texts).isNotEmpty();
        return texts;
    }

    @Test
    void keysAreSpeltAsTheyWere() throws Exception {
        stored("key")
                .forEach((name, text) ->
                        assertThat(Keys.encode(sample(name))).as(name).isEqualTo(text));
        stored("prefix")
                .forEach((cache, text) -> assertThat(Keys.prefixOf(cache)).isEqualTo(text));
        stored("marker")
                .forEach((cache, text) -> assertThat(Keys.sweepMarkerOf(cache)).isEqualTo(text));
    }

    @Test
    void storedValuesAreReadBack() throws Exception {
        stored("value").forEach((name, text) -> {
            Object read = values.decode(text);
            assertThat(read).as(name).hasSameClassAs(sample(name));
            assertThat(stateOf(read)).as(name).isEqualTo(stateOf(sample(name)));
        });
    }

    /** Something whose {@code equals} compares all that must come back. */
    private static Object stateOf(Object value) {
        if (value instanceof Ticket ticket) {
            return List.of(ticket.entityId(), ticket.id);
        }
        return value instanceof Collection<?> elements ? new ArrayList<>(elements) : value;
    }

    @Test
    void valuesAreWrittenAsAnOlderInstanceReadsThem() throws Exception {
        stored("value")
                .forEach((name, text) ->
                        assertThat(values.encode(sample(name))).as(name).isEqualTo(text));
    }

    @Test
    void aComponentThatTheFirstVersionDeclaredStillServes() throws Exception {
        ComponentSpec spec = ComponentSpec.of("entries", KeyType.STRING);
        for (var operation : stored("operation").entrySet()) {
            spec = spec.operation(operation.getKey(), operation.getValue());
        }
        try (Directory directory = Fixture.patientDirectory().temporary();
                FleccClient client = FleccClient.embedded(directory)) {
            client.define("caches", spec);
            try (var instance = Application.start(directory.listen(0))) {
                Cache cache = Fixture.cache(instance, "books");
                assertThat(cache.get(1, () -> "loaded")).isEqualTo("loaded");
                assertThat(cache.putIfAbsent(1, "late").get()).isEqualTo("loaded");
                cache.put(2, "put");
                assertThat(cache.get(2, String.class)).isEqualTo("put");
                assertThat(cache.evictIfPresent(2)).isTrue();
                assertThat(cache.evictIfPresent(2)).isFalse();
                assertThat(cache.invalidate()).isTrue();
                assertThat(cache.get(1)).isNull();
            }
        }
    }

    @Test
    void storedEntriesAreReadBack() throws Exception {
        Map<String, String> entries = stored("entry");
        assertThat(Codec.jackson().decode(entries.get("value"), Entry.class))
                .isEqualTo(new Entry("one", "null", Entry.NEVER));
        assertThat(Codec.jackson().decode(entries.get("placeholder"), Entry.class))
                .isEqualTo(new Entry("two", null, 1_730_000_000_000L));
    }
}
