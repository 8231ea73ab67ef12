package io.flecc.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import java.math.BigDecimal;
import java.math.BigInteger;
import java.net.URI;
import java.sql.Timestamp;
import java.time.DayOfWeek;
import java.time.Duration;
import java.time.Instant;
import java.time.MonthDay;
import java.time.Period;
import java.time.Year;
import java.time.YearMonth;
import java.time.ZonedDateTime;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.Comparator;
import java.util.Currency;
import java.util.Date;
import java.util.EnumSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.PriorityQueue;
import java.util.Queue;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.PriorityBlockingQueue;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.springframework.cache.interceptor.SimpleKey;

/** How keys and values become text. */
class EncodingTest {
    private static final ZonedDateTime NOW = ZonedDateTime.parse("2024-10-27T02:30:00.000000007+01:00[Europe/Oslo]");
    private final Values values =
            new Values(new AllowedClasses(List.of("io.flecc.spring"), getClass().getClassLoader()));

    enum Colour {
        RED,
        BLUE {}
    }

    record Page<T>(List<T> rows, long total, Set<Colour> colours) {}

    record Isbn(String text) {}

    record Title(String text) {}

    record Jobs(Queue<Integer> waiting) {}

    static class Named {
        final Object name;

        Named(Object name) {
            this.name = name;
        }
    }

    static class Author extends Named {
        final int[] years = {1999};
        transient String note = "not cached";

        Author(Object name) {
            super(name);
        }
    }

    private Object copy(Object value) {
        return values.decode(values.encode(value));
    }

    @Test
    void simpleValuesComeBackEqualAndOfTheirOwnClass() {
        Stream.of(
                        "\"7\"",
                        true,
                        'x',
                        (byte) 7,
                        (short) 7,
                        7,
                        Long.MIN_VALUE,
                        0.1f,
                        -0.0,
                        Double.NaN,
                        BigInteger.TEN.pow(30),
                        new BigDecimal("1.50"),
                        UUID.randomUUID(),
                        URI.create("urn:a"),
                        Currency.getInstance("NOK"),
                        Locale.CANADA_FRENCH,
                        NOW,
                        NOW.toInstant(),
                        NOW.toLocalDate(),
                        NOW.toLocalTime(),
                        NOW.toLocalDateTime(),
                        NOW.toOffsetDateTime(),
                        NOW.toOffsetDateTime().toOffsetTime(),
                        NOW.getZone(),
                        NOW.getOffset(),
                        NOW.getMonth(),
                        DayOfWeek.MONDAY,
                        Year.of(12_345),
                        YearMonth.of(12_345, 1),
                        MonthDay.from(NOW),
                        Duration.ofNanos(1),
                        Period.ofDays(3),
                        Date.from(Instant.EPOCH),
                        Timestamp.from(NOW.toInstant()),
                        Colour.BLUE,
                        new byte[] {1},
                        new long[][] {{1}, {}},
                        new Isbn[] {new Isbn("1"), null},
                        Optional.empty(),
                        new TreeMap<>(Map.of(1L, 2)),
                        new TreeSet<>(Set.of(2, 1)),
                        new ConcurrentHashMap<>(Map.of(1, 2)))
                .forEach(value -> assertThat(copy(value)).isEqualTo(value).hasSameClassAs(value));
    }

    @Test
    void genericValuesKeepTheTypesOfTheirParts() {
        Stream.of(
                        Map.of(7L, List.of(Optional.of(new Isbn("1"))), new Isbn("2"), Set.of(NOW)),
                        new Page<>(Arrays.asList(new Title("a"), null, 7L), 3, EnumSet.of(Colour.RED)),
                        Stream.of(1, 2, 3).toList().subList(0, 2),
                        Map.of(1, 2).keySet())
                .forEach(value -> assertThat(copy(value)).isEqualTo(value));
        assertThat(copy(new ArrayDeque<>(List.of(1))))
                .isInstanceOf(ArrayDeque.class)
                .hasToString("[1]");
        assertThat(copy(new LinkedHashSet<>(List.of(3, 1, 2)))).hasToString("[3, 1, 2]");
    }

    @Test
    void aClassNeedsNoConstructorOrAccessor() {
        Author author = new Author(new Title("Dr"));
        author.years[0] = 2001;
        Author copy = (Author) copy(author);
        assertThat(copy.name).isEqualTo(author.name);
        assertThat(copy.years).containsExactly(2001);
        assertThat(copy.note).isNull();
    }

    @Test
    void aValueThatWouldNotComeBackIsRefusedWithTheReason() {
        List<Object> cycle = new ArrayList<>();
        cycle.add(cycle);
        Runnable lambda = () -> {};
        Map.of(
                        "refers to itself",
                        cycle,
                        "comparator",
                        new TreeSet<String>(Comparator.reverseOrder()),
                        "java.util.EnumSet",
                        EnumSet.of(Colour.RED),
                        "java.lang.Object is in none",
                        List.of(new Object()),
                        "Lambda",
                        lambda)
                .forEach((reason, value) -> assertThatIllegalArgumentException()
                        .isThrownBy(() -> values.encode(value))
                        .withMessageContaining(reason));
    }

    @Test
    void aQueueComesBackInItsOrderOrIsRefused() {
        List<Integer> jobs = List.of(3, 1, 2);
        assertThat(((Jobs) copy(new Jobs(new LinkedBlockingQueue<>(jobs)))).waiting())
                .containsExactlyElementsOf(jobs);
        Stream.of(
                        new PriorityQueue<>(jobs),
                        new PriorityBlockingQueue<>(jobs),
                        Collections.checkedQueue(new PriorityQueue<>(jobs), Integer.class))
                .forEach(queue -> assertThatIllegalArgumentException()
                        .isThrownBy(() -> values.encode(new Jobs(queue)))
                        .withMessageContaining("order of its own"));
    }

    @Test
    void aLocaleThatItsTagDoesNotIdentifyIsRefused() {
        Locale illFormed = Locale.of("en_US");
        assertThatIllegalArgumentException()
                .isThrownBy(() -> Keys.encode(illFormed))
                .withMessageContaining("Locale.forLanguageTag");
        assertThatIllegalArgumentException()
                .isThrownBy(() -> values.encode(illFormed))
                .withMessageContaining("Locale.forLanguageTag");
        assertThat(copy(Locale.ROOT)).isEqualTo(Locale.ROOT);
    }

    @Test
    void urisAreOneKeyJustIfTheyAreEqualAndAValueKeepsItsText() {
        List<URI> uris = Stream.of("""
                        http://a/%c3 HTTP://A/%C3 http://a:/%c3 http://a/%c3/ http://a/b http://a/B http://a http://a/
                        http://a:80 http://a:080 http://u%c3@a http://u%C3@A http://U%C3@a http://a? http://a#
                        http://a?%c3#%c3 http://a?%C3#%C3 http://a_b http://A_b http://a_%c3 http://a_%C3
                        http://[::a] http://[::A] file:/a file:///a file://a file:////a file:?a file://?a
                        urn:a%c3 URN:a%C3 urn:A%c3 a /a //a ///a ////a""".split("\\s+", -1)).map(URI::create).toList();
        for (URI one : uris) {
            assertThat(copy(one)).hasToString(one.toString());
            for (URI other : uris) {
                assertThat(Keys.encode(one).equals(Keys.encode(other)))
                        .as("%s and %s are one key", one, other)
                        .isEqualTo(one.equals(other));
            }
        }
    }

    @Test
    void storedTextCannotNameAClassThatIsNotAllowedOrHasChanged() {
        Map.of(
                        "[\"java.lang.Object\", {}]", "is in none",
                        "[\"ArrayList\", [\"io.flecc.springs.Near\", {}]]", "is in none",
                        "[\"io.flecc.spring.EncodingTest$Isbn\", {\"code\": \"1\"}]", "other fields",
                        "[\"io.flecc.spring.EncodingTest$Isbn\", {\"text\": [\"Long\", \"1\"]}]", "cannot read",
                        "[\"io.flecc.spring.EncodingTest$Colour\", \"GREEN\"]", "no constant",
                        "[", "cannot read")
                .forEach((text, reason) -> assertThatIllegalArgumentException()
                        .isThrownBy(() -> values.decode(text))
                        .withMessageContaining(reason));
    }

    @Test
    void differentKeysAreSpeltDifferently() {
        assertThat(Stream.of(
                                7,
                                "7",
                                '7',
                                7.0,
                                new BigDecimal(7),
                                true,
                                "true",
                                List.of(7),
                                Set.of(7),
                                new int[] {7},
                                Optional.of(7),
                                Map.of(7, 7),
                                new Isbn("7"),
                                new Title("7"),
                                Colour.RED,
                                "RED",
                                SimpleKey.EMPTY,
                                new SimpleKey((Object) null),
                                new SimpleKey("null"),
                                new SimpleKey("a", "b"),
                                new SimpleKey("a\",\"b"),
                                new SimpleKey(List.of("a", "b")))
                        .map(Keys::encode))
                .doesNotHaveDuplicates();
    }

    @Test
    void equalKeysAreSpeltAlikeInEveryJvm() {
        assertThat(Keys.encode(7)).isEqualTo(Keys.encode(7L)).isEqualTo("7974 7");
        assertThat(Keys.encode(Date.from(Instant.EPOCH))).isEqualTo(Keys.encode(Timestamp.from(Instant.EPOCH)));
        assertThat(Keys.encode(new LinkedHashSet<>(List.of(1, 2))))
                .isEqualTo(Keys.encode(new LinkedHashSet<>(List.of(2, 1))));
        assertThat(Keys.encode(new SimpleKey(new Isbn("1"), Colour.BLUE, new int[] {2})))
                .endsWith(" SimpleKey(io.flecc.spring.EncodingTest$Isbn(text=\"1\"),"
                        + "io.flecc.spring.EncodingTest$Colour.BLUE,(2))");
    }

    @Test
    void aKeyOfUnknownEqualityIsRefused() {
        assertThatIllegalArgumentException()
                .isThrownBy(() -> Keys.encode(new SimpleKey(1, new Named("a"))))
                .withMessageContaining("EncodingTest$Named cannot be a cache key");
    }
}
