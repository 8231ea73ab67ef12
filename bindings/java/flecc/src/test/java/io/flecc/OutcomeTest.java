package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import io.flecc.testing.Link;
import io.flecc.testing.Link.Fault;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** What a call throws is true to what it did: each call that changes something, with its link broken at each step. */
class OutcomeTest extends Fixture {
    private static final Duration HASTY = Duration.ofMillis(250);
    private static final Duration PATIENCE = Duration.ofMinutes(1);

    private final AtomicLong nextKey = new AtomicLong();

    @BeforeEach
    void declare() {
        directory.define("shop", SHOP.operation("add", "item = (item ?? 0) + args; item"));
    }

    /** One call's client, with two keys that nobody else uses. */
    private record Case(Link link, Fault fault, FleccClient client, long key) {
        PropertySet keys(long count) {
            return PropertySet.of("stock", Domain.between(key, key + count - 1));
        }

        FleccMap<Long, Long> open(Mode mode, long count) {
            return client.view("shop", keys(count)).mode(mode).openMap(Long.class, Long.class);
        }

        /** Makes the call under the fault, heals the link, and returns what the call threw, if anything. */
        FleccException broken(Runnable call) {
            link.plan(fault);
            try {
                call.run();
                return null;
            } catch (FleccException failure) {
                return failure;
            } finally {
                link.heal();
            }
        }
    }

    private interface Check {
        FleccException run(Case own);
    }

    private void underEveryFault(int steps, Check check) throws Exception {
        List<FleccException> failures = new ArrayList<>();
        List<Running<FleccException>> cases = Fault.below(steps).stream()
                .map(fault -> run(() -> {
                    try (Link link = new Link(url);
                            FleccClient own =
                                    FleccClient.builder().timeout(PATIENCE).connect(link.url())) {
                        return check.run(new Case(link, fault, own, nextKey.getAndAdd(2)));
                    }
                }))
                .toList();
        for (Running<FleccException> running : cases) {
            failures.add(running.result());
        }
        assertThat(failures).as("what the faults have caused").anyMatch(Objects::nonNull);
    }

    private Map<Long, Long> stored(Case own) {
        try (var view = other.view("shop", own.keys(2)).mode(Mode.WEAK).openMap(Long.class, Long.class)) {
            return view.snapshot();
        }
    }

    private static void assertTruthful(FleccException failure, boolean hasHappened) {
        if (failure instanceof OutcomeUnknownException) {
            assertThat(failure.isRetryable()).isFalse();
        } else {
            assertThat(hasHappened).as("whether it happened, after %s", failure).isEqualTo(failure == null);
        }
    }

    @Test
    void durableWrites() throws Exception {
        List<BiConsumer<FleccMap<Long, Long>, Long>> writes = List.of(
                (map, key) -> map.merge(key, 100L, Long::sum),
                (map, key) -> map.putAll(Map.of(key, 100L, key + 1, 100L)),
                (map, key) -> map.call("add", key, 100, Long.class));
        for (var write : writes) {
            underEveryFault(4, own -> {
                var map = own.open(Mode.STRONG, 2);
                FleccException failure = own.broken(() -> write.accept(map.withTimeout(HASTY), own.key()));
                Long value = map.get(own.key());
                assertThat(value).isIn(null, 100L);
                assertTruthful(failure, value != null);
                return failure;
            });
        }
    }

    @Test
    void aCallWithAKeyIsSettledByAnotherClient() throws Exception {
        underEveryFault(2, own -> {
            var map = own.open(Mode.STRONG, 1).withTimeout(HASTY);
            String order = "order " + own.key();
            FleccException failure = own.broken(() -> map.call("add", own.key(), 100, Long.class, order));
            View<Shelf> view = other.view("shop", own.keys(1)).open(new Shelf());
            assertThat(view.call("add", 100, Long.class, order)).isEqualTo(100);
            assertThat(stock(other).callAll("add", List.of(own.key()), 100, Long.class, order))
                    .isEqualTo(100);
            assertFails(ErrorKind.INVALID_INPUT, () -> view.call("add", 1, Long.class, order));
            assertThat(stored(own)).isEqualTo(Map.of(own.key(), 100L));
            return failure;
        });
    }

    @Test
    void aPushThatFailsGoesOnAndSaysSo() throws Exception {
        underEveryFault(2, own -> {
            var map = own.open(Mode.WEAK, 1);
            map.merge(own.key(), 100L, Long::sum);
            // The first attempt takes the connection down, if the fault is a reset.
            FleccException failure = own.broken(() -> {
                assertFails(ErrorKind.OUTCOME_UNKNOWN, map.withTimeout(HASTY)::push);
                map.withTimeout(HASTY).push();
            });
            assertThat(failure).isInstanceOf(OutcomeUnknownException.class);
            map.push();
            assertThat(stored(own)).isEqualTo(Map.of(own.key(), 100L));
            return failure;
        });
    }

    @Test
    void changesThatNeverLeftAreInDoubtUntilTheViewIsClosed() throws Exception {
        try (Link link = new Link(url);
                FleccClient own = FleccClient.connect(link.url())) {
            var map = stockView(own).mode(Mode.WEAK).openMap(Long.class, Long.class);
            link.plan(new Fault(0, true));
            until(() -> !map.status().isConnected());
            map.put(1L, 100L);
            assertFails(ErrorKind.OUTCOME_UNKNOWN, map.withTimeout(HASTY)::push);
            assertFails(ErrorKind.DISCONNECTED, map.withTimeout(HASTY)::close);
            link.heal();
            assertThat(map.takeRejections()).hasSize(1);
            assertThat(stock(own)).isEmpty();
        }
    }

    @Test
    void aClose() throws Exception {
        underEveryFault(2, own -> {
            var map = own.open(Mode.WEAK, 1);
            map.put(own.key(), 100L);
            FleccException failure = own.broken(map.withTimeout(HASTY)::close);
            assertTruthful(failure, own.open(Mode.STRONG, 1).containsKey(own.key()));
            assertThat(map.takeRejections()).hasSize(failure == null ? 0 : 1);
            return failure;
        });
    }

    private void checkSetting(BiConsumer<Case, ViewControl> change, Predicate<Status> isUnchanged) throws Exception {
        underEveryFault(4, own -> {
            var map = own.open(Mode.WEAK, 1);
            map.merge(own.key(), 100L, Long::sum);
            Status before = map.status();
            FleccException failure = own.broken(() -> change.accept(own, map.withTimeout(HASTY)));
            map.push();
            Status after = map.status();
            assertTruthful(
                    failure, !(isUnchanged.test(after) && after.properties().equals(before.properties())));
            assertThat(stored(own)).isEqualTo(Map.of(own.key(), 100L));
            return failure;
        });
    }

    @Test
    void changesOfSettings() throws Exception {
        checkSetting((own, view) -> view.setMode(Mode.STRONG), status -> status.mode() == Mode.WEAK);
        checkSetting((own, view) -> view.setProperties(own.keys(2)), status -> true);
        checkSetting(
                (own, view) -> view.setTriggers(Triggers.none().pull("unseen > 0")),
                status -> status.unseen().isEmpty());
    }

    @Test
    void anInterruptDoesNotDenyAChangeOfSettingsThatGoesOn() throws Exception {
        try (Link link = new Link(url);
                FleccClient own = FleccClient.connect(link.url())) {
            var map = stockView(own).mode(Mode.WEAK).openMap(Long.class, Long.class);
            map.put(1L, 100L);
            link.plan(new Fault(0, false));
            Thread.currentThread().interrupt();
            assertFails(ErrorKind.OUTCOME_UNKNOWN, () -> map.setMode(Mode.STRONG));
            assertThat(Thread.interrupted()).isTrue();
            link.heal();
            until(() -> map.status().mode() == Mode.STRONG);
        }
    }

    /** Its one variable can be made unreadable. */
    static final class Moody extends Shelf {
        final AtomicBoolean sulks = new AtomicBoolean();

        public boolean isUrgent() {
            if (sulks.get()) {
                throw new IllegalStateException("not now");
            }
            return false;
        }
    }

    @Test
    void refusedTriggersLeaveNoVariableBehind() {
        Moody object = new Moody();
        View<Moody> view = stockView(client).open(object);
        assertFails(ErrorKind.SCRIPT, () -> view.setTriggers(Triggers.none().push("urgent &&")));
        object.sulks.set(true);
        view.write(shelf -> shelf.stock.put(1L, 1L));
        assertThat(stock(other).get(1L)).isEqualTo(1);
    }

    @Test
    void removalsInBulk() throws Exception {
        List<Consumer<FleccMap<Long, Long>>> removals = List.of(
                map -> map.keySet().removeIf(key -> true),
                map -> map.keySet().retainAll(List.of()),
                map -> map.values().removeAll(List.of(7L)),
                map -> map.entrySet().removeAll(map.snapshot().entrySet()),
                Map::clear);
        for (var removal : removals) {
            underEveryFault(8, own -> {
                var map = own.open(Mode.STRONG, 2);
                stock(other).putAll(Map.of(own.key(), 7L, own.key() + 1, 7L));
                FleccException failure = own.broken(() -> removal.accept(map.withTimeout(HASTY)));
                assertTruthful(failure, map.size() < 2);
                return failure;
            });
        }
    }

    @Test
    void aDeclaration() throws Exception {
        try (Link link = new Link(url);
                FleccClient own =
                        FleccClient.builder().timeout(Duration.ofSeconds(3)).connect(link.url())) {
            link.plan(new Fault(0, false));
            assertFails(ErrorKind.OUTCOME_UNKNOWN, () -> own.define("late", SHOP));
        }
    }

    @Test
    void aRejectionBesideACommitIsPartialAndNotRetryable() {
        var map = stockView(client).mode(Mode.WEAK).openMap(Long.class, Long.class);
        for (boolean partial : new boolean[] {false, true}) {
            map.put(1L, 1L);
            if (partial) {
                map.put(2L, 1L);
            }
            stock(other).merge(1L, 5L, Long::sum);
            assertFails(ErrorKind.CONFLICT, map::push).isInstanceOfSatisfying(FleccException.class, failure -> {
                assertThat(failure.isPartial()).isEqualTo(partial);
                assertThat(failure.isRetryable()).isEqualTo(!partial);
            });
            assertThat(stock(other).containsKey(2L)).isEqualTo(partial);
        }
    }
}
