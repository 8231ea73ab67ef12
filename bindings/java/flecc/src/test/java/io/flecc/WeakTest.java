package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import java.math.BigDecimal;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicReference;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Weak mode, triggers, live changes and events. */
class WeakTest extends Fixture {
    private final BlockingQueue<Event> events = new LinkedBlockingQueue<>();

    private static class Counter extends Shelf {
        private int sold;
        private BigDecimal price = BigDecimal.ONE;

        @SuppressWarnings("UnusedMethod") // A trigger reads it.
        boolean isOpen() {
            return sold >= 0 && price.signum() > 0;
        }
    }

    private static ViewBuilder weak(FleccClient client) {
        return stockView(client).mode(Mode.WEAK);
    }

    private Event next(Event.Kind kind) throws InterruptedException {
        Event event = events.poll(60, TimeUnit.SECONDS);
        assertThat(event.kind()).isEqualTo(kind);
        return event;
    }

    @Test
    void changesMoveOnPushAndPullWhoseCallbacksMayCallFlecc() throws Exception {
        FleccMap<Long, Long> writer = weak(client).openMap(Long.class, Long.class);
        FleccMap<Long, Long> reader = weak(other).openMap(Long.class, Long.class);
        writer.put(1L, 1L);
        assertThat(writer.status().pending()).isOne();
        assertThat(reader.pull().items()).isZero();
        assertThat(writer.pushAsync()
                        .thenCompose(pushed -> reader.pullAsync())
                        .thenApply(pulled -> reader.merge(1L, pulled.items(), Long::sum))
                        .get())
                .isEqualTo(2);
        writer.close();
        assertThatThrownBy(() -> writer.pullAsync().get()).hasCauseInstanceOf(NotCommittedException.class);
    }

    @Test
    void triggersReadFieldsGettersAndSuppliers() {
        AtomicBoolean allowed = new AtomicBoolean();
        View<Counter> view = weak(client)
                .triggers(Triggers.none().push("sold >= 2 && open && allowed && \"price\" != \"\""))
                .variable("allowed", allowed::get)
                .open(new Counter());
        FleccMap<Long, Long> reader =
                weak(other).triggers(Triggers.none().pull("unseen > 0")).openMap(Long.class, Long.class);
        view.write(counter -> {
            counter.sold = 2;
            counter.stock.put(1L, 2L);
        });
        view.pull();
        assertThat(view.status().pending()).isOne();
        allowed.set(true);
        view.refreshVariables();
        until(() -> reader.containsKey(1L));
    }

    @Test
    void aMisspeltOrUnusableVariableFailsAtOnce() {
        assertFails(
                        ErrorKind.SCRIPT,
                        () -> weak(client)
                                .triggers(Triggers.none().push("slod > 1"))
                                .open(new Counter()))
                .hasMessageContaining("slod");
        View<Counter> view = weak(client).open(new Counter());
        assertFails(ErrorKind.SCRIPT, () -> view.setTriggers(Triggers.none().push("slod > 1")));
        assertFails(ErrorKind.HOOK, () -> view.setTriggers(Triggers.none().push("price > 1")))
                .hasMessageContaining("BigDecimal");
        view.setTriggers(Triggers.none().push("sold > 0"));
        view.write(counter -> counter.stock.put(1L, (long) ++counter.sold));
        until(() -> view.status().pending() == 0);
    }

    @Test
    void aListenerHearsOfATriggerThatFails() throws Exception {
        View<Counter> view = weak(client)
                .triggers(Triggers.none().push("10 / sold > 100"))
                .onEvent(events::add)
                .open(new Counter());
        view.write(counter -> counter.stock.put(1L, 1L));
        assertThat(next(Event.Kind.TRIGGER_FAILED).error().orElseThrow()).hasMessageContaining("push trigger");
    }

    @Test
    void aRejectedGroupReachesAListenerThatCallsFleccAndThrows() throws Exception {
        AtomicReference<FleccMap<Long, Long>> self = new AtomicReference<>();
        FleccMap<Long, Long> map = weak(client)
                .onEvent(event -> {
                    self.get().pull();
                    events.add(event);
                    throw new IllegalStateException("on purpose");
                })
                .openMap(Long.class, Long.class);
        self.set(map);
        for (long key = 1; key <= 2; key++) {
            map.put(key, 1L);
            stock(other).put(key, 2L);
            assertFails(ErrorKind.CONFLICT, map::push);
            Change change = next(Event.Kind.REJECTED)
                    .rejection()
                    .orElseThrow()
                    .changes()
                    .get(0);
            assertThat(change.base().isAbsent()).isTrue();
            assertThat(change.written().value(Long.class)).isOne();
            assertThat(map.get(key)).isEqualTo(2);
        }
    }

    @Test
    void settingsChangeOnALiveView() {
        stock(other).putAll(Map.of(1L, 1L, 20L, 20L));
        View<Shelf> view = client.view("shop", PropertySet.of("stock", Domain.between(0, 9)))
                .mode(Mode.WEAK)
                .open(new Shelf());
        view.write(shelf -> shelf.stock.put(2L, 2L));
        view.setProperties(PropertySet.of("stock", Domain.interval(Key.of(10), null)));
        assertThat(view.read(Shelf::copy)).containsOnly(entry(20L, 20L));
        view.setMaxStaleness(Duration.ZERO);
        stock(other).put(21L, 21L);
        assertThat(view.read(Shelf::copy)).containsKey(21L);
        view.setMaxStaleness(null);
        view.setMaxPending(1);
        view.write(shelf -> shelf.stock.put(22L, 22L));
        view.write(shelf -> shelf.stock.put(23L, 23L));
        assertThat(stock(other).keySet()).contains(2L, 22L).doesNotContain(23L);
        view.setMode(Mode.STRONG);
        view.setCommit(Commit.DEFERRED);
        assertThat(view.status())
                .extracting(Status::mode, Status::commit, Status::pending)
                .containsExactly(Mode.STRONG, Commit.DEFERRED, 0L);
    }

    @Test
    void closeIsFinalAndHandsUnpushedChangesBack() throws Exception {
        FleccMap<Long, Long> unheard = weak(client).openMap(Long.class, Long.class);
        FleccMap<Long, Long> heard = weak(client).onEvent(events::add).openMap(Long.class, Long.class);
        directory.close();
        next(Event.Kind.DISCONNECTED);
        for (FleccMap<Long, Long> map : List.of(unheard, heard)) {
            map.put(1L, 1L);
            assertThatThrownBy(map.withTimeout(Duration.ofMillis(500))::close)
                    .isInstanceOf(NotCommittedException.class);
            assertFails(ErrorKind.CLOSED, () -> map.get(1L));
            map.close();
        }
        assertThat(unheard.takeRejections()).hasSize(1);
        assertThat(heard.takeRejections()).isEmpty();
        next(Event.Kind.REJECTED);
    }

    @Test
    void aFolderKeepsItsDataAndAClientReconnects(@TempDir Path folder) throws Exception {
        Directory first = Directory.builder().limit(Limit.VALUE_BYTES, 3).open(folder);
        first.define("shop", SHOP.staticConflict("view", "audit", StaticConflict.NEVER));
        String address = first.listen(0);
        try (FleccClient survivor = FleccClient.connect(address)) {
            FleccMap<Long, Long> map = stockView(survivor).onEvent(events::add).openMap(Long.class, Long.class);
            map.put(1L, 1L);
            assertFails(ErrorKind.LIMIT_EXCEEDED, () -> map.put(1L, 1000L));
            stockView(survivor).name("audit").open(new Shelf());
            assertThat(survivor.conflicts("shop").staticMap().get(0)).endsWith(StaticConflict.NEVER);
            first.close();
            assertThat(first.isServing()).isFalse();
            next(Event.Kind.DISCONNECTED);
            try (Directory second = Directory.open(folder)) {
                second.listen(java.net.URI.create(address).getPort());
                next(Event.Kind.RECONNECTED);
                assertThat(map.merge(1L, 1L, Long::sum)).isEqualTo(2);
            }
        }
    }
}
