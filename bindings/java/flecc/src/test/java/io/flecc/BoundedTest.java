package io.flecc;

import static java.util.stream.Collectors.toMap;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestFactory;

/** Views with a capacity, and prefetch along links. */
class BoundedTest extends Fixture {
    record Node(List<Long> to) {}

    private final List<Long> evicted = new CopyOnWriteArrayList<>();

    private static Map<Long, Long> tenfold(long count) {
        return LongStream.range(0, count).boxed().collect(toMap(key -> key, key -> 10 * key));
    }

    private static FleccMap<Long, Long> map(ViewBuilder view) {
        return view.openMap(Long.class, Long.class);
    }

    private void store(Map<Long, Long> entries) {
        try (var writer = stock(other)) {
            writer.clear();
            writer.putAll(entries);
        }
    }

    private Map<Long, Long> stored() {
        try (var reader = map(stockView(other).mode(Mode.WEAK))) {
            return reader.snapshot();
        }
    }

    private ViewBuilder bounded(int capacity) {
        return stockView(client).capacity(capacity).onEvict((property, key) -> evicted.add(key.asLong()));
    }

    private long fetches(Runnable work) {
        DirectoryStatistics before = directory.statistics();
        work.run();
        DirectoryStatistics after = directory.statistics();
        return after.grants() + after.pulls() - before.grants() - before.pulls();
    }

    private static void read(FleccMap<Long, Long> map, long... keys) {
        LongStream.of(keys).forEach(key -> assertThat(map.get(key)).isEqualTo(10 * key));
    }

    /** Runs a check on a durable, a deferred and a weak view, each over the same items. */
    private Stream<DynamicTest> inEachMode(int items, int capacity, Consumer<ViewBuilder> check) {
        return Stream.of("durable", "deferred", "weak")
                .map(kind -> DynamicTest.dynamicTest(kind, () -> {
                    store(tenfold(items));
                    evicted.clear();
                    check.accept(bounded(capacity)
                            .mode(kind.equals("weak") ? Mode.WEAK : Mode.STRONG)
                            .commit(kind.equals("deferred") ? Commit.DEFERRED : Commit.DURABLE));
                }));
    }

    @TestFactory
    Stream<DynamicTest> theLeastRecentlyUsedItemLeaves() {
        return inEachMode(9, 3, view -> {
            try (var map = map(view)) {
                assertThat(map.status().items()).isZero();
                assertThat(fetches(() -> read(map, 1, 2, 3, 1, 4, 1, 3))).isEqualTo(4);
                assertThat(evicted).containsExactly(2L);
                assertThat(map.status().items()).isEqualTo(3);
            }
        });
    }

    @TestFactory
    Stream<DynamicTest> keysThatOnlyEverHitSurviveAScan() {
        return inEachMode(400, 64, view -> {
            try (var map = map(view)) {
                assertThat(fetches(() -> LongStream.range(8, 400).forEach(cold -> read(map, cold % 8, cold))))
                        .isEqualTo(400);
                assertThat(evicted).hasSize(400 - 64).allMatch(key -> key >= 8);
            }
        });
    }

    @TestFactory
    Stream<DynamicTest> hitsAndKnownAbsencesSendNothing() {
        return inEachMode(9, 2, view -> {
            try (var map = map(view)) {
                Runnable reads = () -> {
                    read(map, 1);
                    assertThat(map.containsKey(20L)).isFalse();
                };
                reads.run();
                long sent = client.statistics().messagesSent();
                reads.run();
                assertThat(client.statistics().messagesSent()).isEqualTo(sent);
                assertThat(map.get(1L)).isSameAs(map.get(1L));
            }
        });
    }

    @TestFactory
    Stream<DynamicTest> anItemThatIsNotInHandIsNotTakenForAbsent() {
        return inEachMode(6, 1, view -> {
            try (var map = map(view)) {
                assertThat(map.putIfAbsent(0L, -1L)).isZero();
                assertThat(map.computeIfAbsent(1L, key -> -1L)).isEqualTo(10);
                assertThat(map.merge(2L, 1L, Long::sum)).isEqualTo(21);
                assertThat(map.remove(3L)).isEqualTo(30);
                assertThat(map.replace(4L, 40L, 44L)).isTrue();
                assertThat(map.keySet().remove(5L)).isTrue();
            }
            assertThat(stored()).isEqualTo(Map.of(0L, 0L, 1L, 10L, 2L, 21L, 4L, 44L));
        });
    }

    @TestFactory
    Stream<DynamicTest> wholeMapMethodsAnswerForTheWholeView() {
        return inEachMode(50, 3, view -> {
            try (var map = map(view)) {
                assertThat(map.isEmpty()).isFalse();
                assertThat(map.size()).isEqualTo(50);
                assertThat(map.containsValue(0L)).isTrue();
                assertThat(new ArrayList<>(map.keySet())).hasSize(50);
                assertThat(map.equals(tenfold(50))).isTrue();
                assertThat(map.status().items()).isEqualTo(3);
                map.replaceAll((key, value) -> key);
                map.push();
                assertThat(stored())
                        .hasSize(50)
                        .allSatisfy((key, value) -> assertThat(value).isEqualTo(key));
                map.clear();
            }
            assertThat(stored()).isEmpty();
        });
    }

    @TestFactory
    Stream<DynamicTest> changesArePushedFirstAndNoEvictionIsPushedAsADeletion() {
        return inEachMode(20, 2, builder -> {
            try (var view = builder.checkScopes(true).open(new Shelf())) {
                for (long key = 0; key < 20; key++) {
                    long own = key;
                    view.within(PropertySet.item("stock", own)).write(shelf -> shelf.stock.put(own, -1L));
                }
                until(() -> evicted.contains(0L));
                assertThat(stored()).containsEntry(0L, -1L);
            }
            assertThat(stored().values()).hasSize(20).containsOnly(-1L);
        });
    }

    @Test
    void anEvictedItemIsFreedAndItsGrantGoesBack() {
        try (var writer = other.map("shop", "stock", Long.class, Node.class)) {
            LongStream.range(0, 3).forEach(key -> writer.put(key, new Node(List.of(key))));
        }
        var map = bounded(1).openMap(Long.class, Node.class);
        var first = new WeakReference<>(map.get(0L));
        assertThat(map.get(1L)).isNotNull();
        // Its answer shows that the directory has had the release.
        map.pull();
        other.map("shop", "stock", Long.class, Node.class).remove(0L);
        assertThat(directory.statistics().recalls()).isZero();
        until(() -> {
            System.gc();
            return first.get() == null;
        });
    }

    @Test
    void anItemInUseStays() throws Exception {
        store(tenfold(3));
        var map = map(bounded(1));
        var pause = new Pause();
        var writing = run(() -> map.compute(1L, (key, count) -> {
            pause.here();
            return 11L;
        }));
        pause.untilReached();
        var missing = run(() -> map.get(2L));
        until(() -> map.status().items() == 2);
        assertThat(evicted).isEmpty();
        pause.resume();
        assertThat(List.of(writing.result(), missing.result())).containsExactly(11L, 20L);
        assertThat(map.status().items()).isEqualTo(1);
    }

    @Test
    void readersWithNoLockNeverSeeAnEvictionAsAnAbsence() throws Exception {
        store(tenfold(100));
        var map = map(bounded(4));
        var wide = run(() -> Stream.generate(map::size).limit(30).distinct().toList());
        for (long turn = 0; !wide.future().isDone(); turn++) {
            read(map, turn % 6);
        }
        assertThat(wide.result()).containsExactly(100);
    }

    @Test
    void theHooksTellAnEvictionFromADeletionAndAListenersFailureFailsNothing() {
        store(tenfold(5));
        List<String> heard = new ArrayList<>();
        var shelf = new Shelf() {
            @Override
            public void merge(List<Item> items) throws Exception {
                items.stream().filter(Item::isAbsent).forEach(item -> heard.add("deleted " + item.key()));
                super.merge(items);
            }

            @Override
            public void evict(List<Item> items) throws Exception {
                items.forEach(item -> heard.add("evicted " + item.key()));
                super.merge(items);
            }
        };
        var view = stockView(client)
                .capacity(2)
                .onEvict((property, key) -> {
                    throw new IllegalStateException("a careless listener");
                })
                .open(shelf);
        view.within(PropertySet.of("stock", Domain.between(1, 2))).read(Shelf::copy);
        stock(other).remove(2L);
        view.within(PropertySet.item("stock", 2)).read(Shelf::copy);
        assertThat(view.within(PropertySet.item("stock", 3)).read(Shelf::copy)).isEqualTo(Map.of(3L, 30L));
        assertThat(heard).containsExactly("deleted 2", "evicted 1");
    }

    @Test
    void aMissBringsLinkedItemsWithinItsDepthAndBudgets() {
        client.define("shop", SHOP.link("stock", "to", "stock"));
        try (var writer = other.map("shop", "stock", Long.class, Node.class)) {
            writer.putAll(LongStream.range(1, 32)
                    .boxed()
                    .collect(toMap(key -> key, key -> new Node(List.of(2 * key, 2 * key + 1)))));
        }
        Map<Prefetch, Integer> reach = Map.of(
                Prefetch.depth(2),
                7,
                Prefetch.depth(9).maxItems(9),
                10,
                Prefetch.depth(9).maxBytes(290),
                5);
        for (Mode mode : Mode.values()) {
            reach.forEach((prefetch, last) -> {
                var map = bounded(100).mode(mode).prefetch(prefetch).openMap(Long.class, Node.class);
                Runnable reads = () -> LongStream.rangeClosed(1, last)
                        .forEach(key -> assertThat(map.get(key)).isNotNull());
                assertThat(fetches(reads)).isEqualTo(1);
                assertThat(map.status().items()).isEqualTo(last.longValue());
            });
        }
    }

    @Test
    void settingsThatCouldDoNothingAreRefused() {
        assertThatIllegalArgumentException().isThrownBy(() -> bounded(0)).withMessageContaining("capacity");
        assertThatIllegalArgumentException().isThrownBy(() -> Prefetch.depth(0)).withMessageContaining("depth");
        assertThatIllegalArgumentException().isThrownBy(() -> Prefetch.depth(1).maxItems(-1));
        assertThatIllegalArgumentException().isThrownBy(() -> Prefetch.depth(1).maxBytes(0));
        assertFails(ErrorKind.INVALID_INPUT, () -> map(bounded(1).prefetch(Prefetch.depth(1))))
                .hasMessageContaining("at least 2");
        assertFails(ErrorKind.INVALID_INPUT, () -> client.define("shop", SHOP.link("stock", "to", "nowhere")))
                .hasMessageContaining("nowhere");
    }
}
