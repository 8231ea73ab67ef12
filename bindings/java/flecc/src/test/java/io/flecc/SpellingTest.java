package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import java.math.BigDecimal;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import org.junit.jupiter.api.Test;

/** A value that is written to a map is a change whenever its text differs. */
class SpellingTest extends Fixture {
    record Queue(LinkedHashMap<String, Long> waiting) {}

    private List<ViewBuilder> everyKind() {
        return List.of(
                stockView(client),
                stockView(client).commit(Commit.DEFERRED),
                stockView(client).mode(Mode.WEAK));
    }

    @Test
    void aNumbersScaleReachesEveryMap() {
        var reader = other.map("shop", "stock", Long.class, BigDecimal.class);
        for (ViewBuilder kind : everyKind()) {
            var writer = kind.openMap(Long.class, BigDecimal.class);
            for (String text : List.of("2.5", "2.50")) {
                writer.put(1L, new BigDecimal(text));
                writer.push();
                assertThat(List.of(writer.get(1L), reader.get(1L))).containsOnly(new BigDecimal(text));
            }
        }
    }

    @Test
    void theOrderOfEntriesReachesEveryMap() {
        var reader = other.map("shop", "stock", Long.class, Queue.class);
        for (ViewBuilder kind : everyKind()) {
            Queue queue = new Queue(new LinkedHashMap<>());
            List.of("ann", "ben").forEach(name -> queue.waiting().put(name, 1L));
            reader.put(1L, queue);
            var writer = kind.openMap(Long.class, Queue.class);
            writer.compute(1L, (key, own) -> {
                own.waiting().put("ann", own.waiting().remove("ann"));
                return own;
            });
            writer.push();
            assertThat(reader.get(1L).waiting().keySet()).containsExactly("ben", "ann");
        }
    }

    @Test
    void aValueThatAFunctionLeavesAloneIsNoChangeHoweverItIsStored() {
        var stored = other.map("shop", "stock", Long.class, BigDecimal.class);
        stored.put(1L, new BigDecimal("2.50"));
        leaveAlone(stockView(client).mode(Mode.WEAK).openMap(Long.class, Double.class));
        assertThat(stored.get(1L)).hasToString("2.50");

        var lists = other.map("shop", "stock", Long.class, BigDecimal[].class);
        lists.put(1L, new BigDecimal[] {new BigDecimal("2.50")});
        leaveAlone(stockView(client).mode(Mode.WEAK).openMap(Long.class, double[].class));
        assertThat(lists.get(1L)).containsExactly(new BigDecimal("2.50"));
    }

    private static <V> void leaveAlone(FleccMap<Long, V> map) {
        map.compute(1L, (_, value) -> value);
        map.merge(1L, map.get(1L), (present, _) -> present);
        map.replaceAll((_, value) -> value);
        map.updateAll(List.of(1L, 2L), values -> values.put(2L, values.get(1L)));
        assertThat(map.remove(2L)).isNotNull();
        map.close();
    }

    @Test
    void aViewWithHooksPushesANewSpellingOnlyIfItAsksTo() {
        var reader = other.map("shop", "stock", Long.class, BigDecimal.class);
        for (boolean exact : new boolean[] {false, true}) {
            reader.put(1L, new BigDecimal("2.5"));
            View<AtomicReference<BigDecimal>> view = stockView(client)
                    .open(
                            new AtomicReference<>(),
                            (price, scope, image) -> {
                                image.put("stock", 1L, price.get());
                                if (exact) {
                                    image.markExact();
                                }
                            },
                            (price, items) -> price.set(items.get(0).value(BigDecimal.class)));
            view.write(price -> price.set(new BigDecimal("2.50")));
            assertThat(reader.get(1L)).hasToString(exact ? "2.50" : "2.5");
        }
    }
}
