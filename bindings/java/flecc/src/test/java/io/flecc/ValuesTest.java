package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.lang.reflect.Type;
import java.math.BigDecimal;
import java.math.BigInteger;
import java.time.Duration;
import java.time.OffsetDateTime;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class ValuesTest extends Fixture {
    record Exact(
            long least,
            long most,
            BigDecimal money,
            BigInteger huge,
            double ratio,
            OffsetDateTime when,
            Object untyped) {}

    @Test
    void numbersRoundTripExactly() {
        var money = new BigDecimal("123456789012345678901234567890.1234567890123456789000");
        var exact = new Exact(
                Long.MIN_VALUE,
                Long.MAX_VALUE,
                money,
                BigInteger.TEN.pow(2000),
                0.1 + 0.2,
                OffsetDateTime.parse("2030-01-02T03:04:05.123456789+05:30"),
                money);
        Map<Long, Exact> written = Map.of(Long.MIN_VALUE, exact, Long.MAX_VALUE, exact, (1L << 53) + 1, exact);
        client.map("shop", "stock", Long.class, Exact.class).putAll(written);
        FleccMap<Long, Exact> read = other.map("shop", "stock", Long.class, Exact.class);
        assertThat(read.get(Long.MIN_VALUE)).isEqualTo(exact);
        assertThat(read.get(Long.MAX_VALUE)).isEqualTo(exact);
        assertThat(read.snapshot()).isEqualTo(written);
    }

    @Test
    void textWithNulAndCharactersBeyondTheBasicPlaneRoundTrips() {
        Map<String, String> written = Map.of("a\0b", "\0", "\uD83D\uDE80", "x\uD83D\uDE80\0y", "", "\"é\\");
        client.map("shop", "notes", String.class, String.class).putAll(written);
        assertThat(other.map("shop", "notes", String.class, String.class).snapshot())
                .isEqualTo(written);
    }

    @Test
    void anUnpairedSurrogateIsRefusedAndLeavesNothing() {
        FleccMap<String, String> map = client.map("shop", "notes", String.class, String.class);
        assertFails(ErrorKind.INVALID_INPUT, () -> map.put("\uD83D", "v")).hasMessageContaining("unpaired surrogate");
        assertFails(ErrorKind.INVALID_INPUT, () -> map.put("k", "\uDE80\uD83D"))
                .hasMessageContainingAll("unpaired surrogate", "notes[\"k\"]");
        assertThat(map.snapshot()).isEmpty();
    }

    @Test
    void whatCannotBeCommittedDoesNotObstructItsOwnRollback() {
        View<Map<String, Object>> view = client.view("shop", PropertySet.all("notes"))
                .open(
                        new HashMap<String, Object>(),
                        (notes, scope, image) -> notes.forEach((key, value) -> image.put("notes", key, value)),
                        (notes, items) -> items.forEach(
                                item -> notes.compute(item.key().asString(), (key, old) -> item.value(Object.class))));
        Map.of("\uD83D", "text", "surrogate", "\uD83D", "no JSON form", new Object())
                .forEach((key, value) -> {
                    assertThatThrownBy(() -> view.write(notes -> notes.put(key, value)))
                            .isInstanceOf(NotCommittedException.class);
                    int size = view.read(Map::size);
                    assertThat(size).isZero();
                });
    }

    @Test
    void aCodecCanBeReplacedAndItsOutputIsChecked() {
        Codec verbatim = new Codec() {
            @Override
            public String encode(Object value) {
                return value.toString();
            }

            @Override
            public Object decode(String json, Type type) {
                return json;
            }
        };
        FleccMap<Long, String> raw = stockView(client).codec(verbatim).openMap(Long.class, String.class);
        raw.put(1L, "17");
        assertFails(ErrorKind.INVALID_INPUT, () -> raw.put(1L, "{")).hasMessageContaining("not JSON");
        assertThat(raw.get(1L)).isEqualTo("17");
        assertThat(stock(other).get(1L)).isEqualTo(17);
    }

    @Test
    void domainsAgreeWithAModelAndWithTheNativeSide() {
        List<List<Key>> universes = List.of(
                LongStream.of(Long.MIN_VALUE, Long.MIN_VALUE + 1, -1, 0, 1, 2, 3, Long.MAX_VALUE - 1, Long.MAX_VALUE)
                        .mapToObj(Key::of)
                        .toList(),
                Stream.of("", "\0", "a", "a\0", "b", "\uFFFD", "\uD83D\uDE80", "\uD83D\uDE81")
                        .map(Key::of)
                        .toList());
        Random random = new Random(7);
        View<Object> view = stockView(other).open(new Object(), (object, scope, image) -> {}, (object, items) -> {});
        for (int round = 0; round < 200; round++) {
            List<Key> keys = universes.get(round % 2);
            Domain domain = Domain.NONE;
            Set<Key> model = new HashSet<>();
            for (int part = random.nextInt(4); part >= 0; part--) {
                int from = random.nextInt(keys.size());
                int to = Math.min(keys.size() - 1, from + random.nextInt(3));
                domain = domain.union(Domain.interval(keys.get(from), keys.get(to)));
                model.addAll(keys.subList(from, to + 1));
            }
            assertThat(keys.stream().filter(domain::contains)).containsExactlyInAnyOrderElementsOf(model);
            domain.keys(50)
                    .ifPresent(listed -> assertThat(listed).containsAll(model).isSorted());
            PropertySet set = PropertySet.of(round % 2 == 0 ? "stock" : "notes", domain);
            view.setProperties(set);
            assertThat(view.status().properties()).isEqualTo(set);
        }
    }

    @Test
    void senselessSettingsAreRefusedAtOnce() {
        assertThatThrownBy(() -> Domain.between(9, 1)).hasMessageContaining("min 9");
        assertThatThrownBy(() -> Domain.of(7).union(Domain.of("7"))).hasMessageContaining("both integer and string");
        assertThatThrownBy(() -> stockView(client).maxPending(0)).hasMessageContaining("at least 1");
        assertThatThrownBy(() -> stockView(client).variable("t", () -> 1)).hasMessageContaining("taken");
        assertThatThrownBy(() -> stockView(client).timeout(Duration.ofSeconds(-1)))
                .hasMessageContaining("negative");
        assertFails(
                        ErrorKind.INVALID_INPUT,
                        () -> Directory.builder().lease(Duration.ZERO).temporary())
                .hasMessageContaining("lease");
        assertFails(
                ErrorKind.SCRIPT,
                () -> client.define("bad", ComponentSpec.of("p", KeyType.STRING, MergePolicy.script("("))));
    }
}
