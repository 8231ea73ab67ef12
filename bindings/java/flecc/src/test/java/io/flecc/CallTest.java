package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Calls of operations. */
class CallTest extends Fixture {
    record Move(long from, long to, long count) {}

    @BeforeEach
    void declare() {
        client.define(
                "shop",
                SHOP.operation("take", "item >= args", "item -= args; item")
                        .operation("echo", "args")
                        .operation(
                                "move",
                                "items.stock[args.from] -= args.count; items.stock[args.to] = args.count; args"));
    }

    @Test
    void callersAndSectionsSellEachUnitOnce() throws Exception {
        FleccMap<Long, Long> callers = stock(client);
        FleccMap<Long, Long> sections = stock(other);
        callers.put(1L, 300L);
        List<Running<List<Long>>> sellers = Stream.of(callers, callers, callers, sections)
                .map(map -> run(() -> LongStream.range(0, 50)
                        .mapToObj(sale -> map.call("take", 1L, 1, Long.class))
                        .toList()))
                .toList();
        List<Long> left = new ArrayList<>();
        for (int sale = 0; sale < 100; sale++) {
            left.add(sections.merge(1L, -1L, Long::sum));
        }
        for (Running<List<Long>> seller : sellers) {
            left.addAll(seller.result());
        }
        assertThat(left)
                .containsExactlyInAnyOrderElementsOf(
                        LongStream.range(0, 300).boxed().toList());
        assertFails(ErrorKind.DECLINED, () -> callers.call("take", 1L, 1, Long.class));
        assertThat(callers.get(1L)).isZero();
    }

    @Test
    void aMapReadsWhatItsCallWrote() {
        for (Mode mode : Mode.values()) {
            FleccMap<Long, Long> map = stockView(client).mode(mode).openMap(Long.class, Long.class);
            map.put(1L, 10L);
            assertThat(map.get(1L)).isEqualTo(10);
            assertThat(map.call("take", 1L, 3, long.class)).isEqualTo(7);
            assertThat(map.get(1L)).isEqualTo(7);
            assertThat(map.callAll("move", List.of(1L, 2L), new Move(1, 2, 5), Void.class))
                    .isNull();
            assertThat(map.snapshot()).isEqualTo(Map.of(1L, 2L, 2L, 5L));
        }
    }

    @Test
    void aViewCallsOnItsScope() {
        View<Shelf> view = stockView(client).mode(Mode.WEAK).open(new Shelf());
        view.write(shelf -> shelf.stock.put(1L, 10L));
        Move move = new Move(1, 2, 4);
        assertThat(view.call("move", move, Move.class)).isEqualTo(move);
        View<Shelf> second = view.within(PropertySet.item("stock", Key.of(2)));
        assertThat(second.call("take", 1, Long.class)).isEqualTo(3);
        assertFails(ErrorKind.OUT_OF_SCOPE, () -> second.call("move", move, Move.class));
        assertThat(view.read(Shelf::copy)).isEqualTo(Map.of(1L, 6L, 2L, 3L));
    }

    @Test
    void aBadCallSaysWhetherItWasCommitted() {
        FleccMap<Long, Long> map = stock(client);
        map.put(1L, 5L);
        assertThat(map.call("echo", 1L, null, String.class)).isNull();
        assertFails(ErrorKind.UNKNOWN_OPERATION, () -> map.call("steal", 1L, 1, Long.class));
        assertFails(ErrorKind.INVALID_INPUT, () -> map.call("take", 1L, new Object(), Long.class));
        assertFails(ErrorKind.REENTRANT, () -> map.compute(2L, (key, old) -> map.call("take", 1L, 1, Long.class)));
        Thread.currentThread().interrupt();
        assertFails(ErrorKind.INTERRUPTED, () -> map.call("take", 1L, 1, Long.class));
        assertThat(Thread.interrupted()).isTrue();
        assertThat(map.get(1L)).isEqualTo(5);
        assertFails(ErrorKind.OUTCOME_UNKNOWN, () -> map.call("take", 1L, 1, Move.class))
                .hasMessageContaining("was committed");
        assertThat(map.get(1L)).isEqualTo(4);
    }

    @Test
    void aBadDeclarationIsRefused() {
        assertFails(ErrorKind.SCRIPT, () -> directory.define("shop", SHOP.operation("take", "item >=", "1")))
                .hasMessageContainingAll("\"take\"", "the guard", "line 1");
        assertThatIllegalArgumentException()
                .isThrownBy(() -> SHOP.operation("a", "1").operation("a", "2"));
    }
}
