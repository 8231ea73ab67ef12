package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import com.fasterxml.jackson.annotation.JsonIgnore;
import java.math.BigDecimal;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

class MapTest extends Fixture {
    private static FleccMap<String, List<String>> lists(FleccClient client) {
        return client.view("shop", PropertySet.all("notes")).openMap(String.class, new TypeRef<List<String>>() {});
    }

    @Test
    void mergesFromManyThreadsAndClientsAllCount() throws Exception {
        List<FleccMap<Long, Long>> maps =
                List.of(stock(client), stockView(other).commit(Commit.DEFERRED).openMap(Long.class, Long.class));
        var writers = IntStream.range(0, 4)
                .mapToObj(index -> run(() -> LongStream.range(0, 100)
                        .mapToObj(count -> maps.get(index % 2).merge(1L, 1L, Long::sum))
                        .toList()))
                .toList();
        Set<Long> results = new HashSet<>();
        for (var writer : writers) {
            results.addAll(writer.result());
        }
        assertThat(results).hasSize(400);
        assertThat(maps.get(0).get(1L)).isEqualTo(400);
    }

    @Test
    void aReadOnAHeldGrantSendsNothingAndSharesItsValue() {
        FleccMap<String, List<String>> map = lists(client);
        map.put("a", List.of("x"));
        List<String> first = map.get("a");
        long sent = client.statistics().messagesSent();
        assertThat(map.get("a")).isSameAs(first).containsExactly("x");
        assertThat(client.statistics().messagesSent()).isEqualTo(sent).isPositive();
    }

    @Test
    void readersSeeNeitherStaleNorRejectedValues() throws Exception {
        directory.host("own", SHOP, new Ledger());
        FleccMap<Long, Long> near = client.map("own", "stock", Long.class, Long.class);
        FleccMap<Long, Long> far = other.map("own", "stock", Long.class, Long.class);
        near.put(1L, 0L);
        AtomicLong committed = new AtomicLong();
        Running<Long> reader = run(() -> {
            long seen = 0;
            for (long reads = 0; seen < 200; reads++) {
                long least = Math.max(seen, committed.get());
                seen = near.get(1L);
                if (seen < least) {
                    throw new AssertionError("read " + seen + " after " + least);
                }
                // This takes a grant on the whole map, which has a read path of its own.
                if (reads % 1000 == 0 && seen % 20 > 10) {
                    assertThat(near.size()).isOne();
                }
            }
            return seen;
        });
        for (long value = 1; value <= 200; value++) {
            assertFails(ErrorKind.REJECTED, () -> near.put(1L, -1L));
            (value % 3 == 0 ? far : near).put(1L, value);
            committed.set(value);
        }
        assertThat(reader.result()).isEqualTo(200);
    }

    @Test
    void aValueChangedInPlaceReachesNobodyBeforeItsCommit() throws Exception {
        FleccMap<String, List<String>> map = lists(client);
        List<String> mine = new ArrayList<>(List.of("x"));
        map.putAll(Map.of("a", mine, "b", mine));
        mine.add("after the put");
        List<String> shared = map.get("a");
        Pause pause = new Pause();
        var writer = run(() -> assertThatThrownBy(() -> map.compute("a", (key, list) -> {
                    list.add("uncommitted");
                    pause.here();
                    throw new ArithmeticException();
                }))
                .isInstanceOf(ArithmeticException.class));
        pause.untilReached();
        assertThat(shared).containsExactly("x");
        assertThat(map.get("b")).containsExactly("x");
        assertFails(
                ErrorKind.TIMEOUT, () -> map.withTimeout(Duration.ofMillis(20)).get("a"));
        pause.resume();
        writer.result();
        assertThat(map.get("a")).containsExactly("x");
    }

    public record Seats(long free, String cabin) {}

    public record Forgetful(long free, @JsonIgnore long scratch) {}

    public record Unreadable(long free) {
        public boolean isFull() {
            return free == 0;
        }
    }

    @Test
    void aRecordOfScalarsIsNotCopiedOnceOneHasComeBackEqual() {
        FleccMap<Long, Seats> map = client.map("shop", "stock", Long.class, Seats.class);
        map.put(1L, new Seats(1, "first"));
        Seats seats = new Seats(2, "second");
        map.put(1L, seats);
        assertThat(map.compute(1L, (key, given) -> given)).isSameAs(seats);
        assertThat(other.map("shop", "stock", Long.class, Seats.class).get(1L)).isEqualTo(seats);
    }

    @Test
    void aRecordThatTheCodecAltersOrCannotReadBackIsStillDecoded() {
        FleccMap<Long, Forgetful> forgetful = client.map("shop", "stock", Long.class, Forgetful.class);
        forgetful.put(1L, new Forgetful(1, 0));
        forgetful.put(1L, new Forgetful(2, 7));
        assertThat(forgetful.get(1L)).isEqualTo(new Forgetful(2, 0));

        FleccMap<Long, Unreadable> unreadable = client.map("shop", "stock", Long.class, Unreadable.class);
        for (int attempt = 0; attempt < 2; attempt++) {
            assertFails(ErrorKind.INVALID_INPUT, () -> unreadable.put(2L, new Unreadable(0)));
        }
    }

    @Test
    void severalKeysChangeTogetherOrNotAtAll() {
        FleccMap<Long, Long> map = stock(client);
        map.putAll(Map.of(1L, 10L, 2L, 20L));
        assertFails(
                ErrorKind.OUT_OF_SCOPE,
                () -> map.updateAll(List.of(1L), values -> values.putAll(Map.of(1L, 0L, 9L, 9L))));
        assertThat(map.get(1L)).isEqualTo(10);
        assertThat(map.updateAll(List.of(1L, 3L), values -> values.put(3L, values.remove(1L))))
                .containsOnly(entry(3L, 10L));
        assertThat(stock(other).getAll(List.of(1L, 2L, 3L))).containsExactly(entry(2L, 20L), entry(3L, 10L));
    }

    @Test
    void aKeyOfTheWrongTypeOrOutsideTheViewIsAnError() {
        assertFails(ErrorKind.WRONG_KEY_TYPE, () -> client.map("shop", "stock", String.class, Long.class));
        assertFails(ErrorKind.UNKNOWN_PROPERTY, () -> client.map("shop", "stok", Long.class, Long.class));
        assertFails(ErrorKind.UNKNOWN_COMPONENT, () -> client.map("shpo", "stock", Long.class, Long.class));
        FleccMap<Long, Long> map = client.view("shop", PropertySet.of("stock", Domain.between(1, 9)))
                .openMap(Long.class, Long.class);
        assertThat(map.size()).isZero();
        Object integer = 7;
        assertThatThrownBy(() -> map.get(integer)).isInstanceOf(ClassCastException.class);
        assertFails(ErrorKind.OUT_OF_SCOPE, () -> map.get(10L));
        assertFails(ErrorKind.OUT_OF_SCOPE, () -> map.put(10L, 1L));
        assertThat(client.conflicts("shop").names()).hasSize(1);
    }

    @Test
    void aValueOfAnotherTypeFailsOnlyItsOwnKeyAndCanBeReplaced() {
        other.map("shop", "stock", Long.class, Object.class).putAll(Map.of(1L, new BigDecimal("1.5"), 2L, 2));
        FleccMap<Long, Long> map = stock(client);
        assertFails(ErrorKind.INVALID_INPUT, () -> map.get(1L)).hasMessageContaining("stock[1]");
        assertThat(map.get(2L)).isEqualTo(2);
        assertThat(map.put(1L, 1L)).isNull();
        assertThat(map.get(1L)).isOne();
    }

    @Test
    void aDeferredChangeIsPushedByClose() {
        try (FleccClient brief = FleccClient.connect(url)) {
            stockView(brief)
                    .commit(Commit.DEFERRED)
                    .openMap(Long.class, Long.class)
                    .put(1L, 1L);
            assertThat(directory.statistics().commits()).isZero();
        }
        assertThat(directory.statistics().commits()).isOne();
    }
}
