package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import org.junit.jupiter.api.Test;

class SectionTest extends Fixture {
    @Test
    void aSectionThatThrowsIsRolledBackAndItsExceptionPassesUnchanged() {
        View<Shelf> view = stockView(client).open(new Shelf());
        view.write(shelf -> shelf.stock.put(1L, 1L));
        IOException own = new IOException("own");
        assertThatThrownBy(() -> view.write(shelf -> {
                    shelf.stock.putAll(Map.of(1L, 9L, 2L, 9L));
                    throw own;
                }))
                .isSameAs(own);
        assertThat(view.read(Shelf::copy))
                .containsOnly(entry(1L, 1L))
                .isEqualTo(stock(other).snapshot());
    }

    @Test
    void onlyCommitCommitsAndAForgottenOneIsReported() {
        View<Shelf> view = stockView(client).open(new Shelf());
        try (var section = view.beginWrite()) {
            section.get().stock.put(1L, 1L);
            section.commit();
            assertThatThrownBy(section::get).hasMessageContaining("ended");
        }
        try (var section = view.beginWrite()) {
            section.get().stock.put(2L, 2L);
            section.rollback();
        }
        try (var unchanged = view.beginWrite()) {
            assertThat(unchanged.get().stock).hasSize(1);
        }
        assertThatThrownBy(() -> {
                    try (var section = view.beginWrite()) {
                        section.get().stock.put(3L, 3L);
                    }
                })
                .hasMessageContaining("without commit()");
        assertThatThrownBy(() -> {
                    try (var section = view.beginWrite()) {
                        section.get().stock.clear();
                        throw new IOException();
                    }
                })
                .isInstanceOf(IOException.class);
        try (var section = view.beginRead()) {
            assertThat(section.get().stock).containsOnly(entry(1L, 1L));
        }
        assertThat(directory.statistics().commits()).isOne();
    }

    @Test
    void aSectionCannotBeEndedByAnotherThread() throws Exception {
        try (var section = stockView(client).open(new Shelf()).beginRead()) {
            run(() -> assertThatThrownBy(section::close).hasMessageContaining("belongs to"))
                    .result();
        }
    }

    @Test
    void scopedSectionsDoNotRecallEachOtherAndCanBeChecked() {
        View<Shelf> one = stockView(client).checkScopes(true).open(new Shelf()).within(PropertySet.item("stock", 1));
        View<Shelf> two = stockView(other).open(new Shelf()).within(PropertySet.item("stock", 2));
        one.write(shelf -> shelf.stock.put(1L, 1L));
        two.write(shelf -> shelf.stock.put(2L, 2L));
        assertThat(one.read(Shelf::copy)).containsEntry(1L, 1L);
        assertThat(directory.statistics().recalls()).isZero();
        assertFails(ErrorKind.OUT_OF_SCOPE, () -> one.write(shelf -> shelf.stock.put(5L, 5L)));
        stock(other).put(1L, 7L);
        assertThat(one.read(Shelf::copy)).containsEntry(1L, 7L).doesNotContainKey(5L);
    }

    @Test
    void aHookThatThrowsIsTheCauseAndDoesNoHarm() {
        AtomicReference<Exception> failure = new AtomicReference<>();
        Hooks.Extract<Shelf> extract = (shelf, scope, image) -> {
            if (shelf.stock.containsKey(13L)) {
                throw new IOException("unlucky");
            }
            shelf.extract(scope, image);
        };
        Hooks.Merge<Shelf> merge = (shelf, items) -> {
            shelf.merge(items.subList(0, 1));
            if (failure.get() != null) {
                throw failure.get();
            }
            shelf.merge(items);
        };
        View<Shelf> view = stockView(client).onEvent(event -> {}).open(new Shelf(), extract, merge);
        stock(other).putAll(Map.of(1L, 1L, 2L, 2L));
        failure.set(new IOException("half way"));
        assertFails(ErrorKind.HOOK, () -> view.read(Shelf::copy)).cause().isSameAs(failure.getAndSet(null));
        assertThat(view.read(Shelf::copy)).hasSize(2);
        assertFails(ErrorKind.HOOK, () -> view.write(shelf -> shelf.stock.put(13L, 1L)))
                .cause()
                .hasMessage("unlucky");
        assertThat(stock(other).keySet()).containsOnly(1L, 2L);
    }

    @Test
    void reenteringFromASectionOrAHookFailsAtOnce() {
        View<Shelf> view = stockView(client).open(new Shelf());
        FleccMap<Long, Long> map = stock(other);
        map.put(1L, 1L);
        List<Runnable> calls = List.of(
                () -> map.get(1L),
                () -> map.put(1L, 2L),
                view::pull,
                () -> view.pushAsync().join(),
                view::close,
                client::close,
                directory::close,
                () -> view.read(Shelf::copy),
                () -> stock(client));
        for (Runnable call : calls) {
            assertFails(ErrorKind.REENTRANT, () -> view.write(shelf -> call.run()));
            assertFails(
                    ErrorKind.REENTRANT,
                    () -> map.compute(1L, (key, value) -> {
                        call.run();
                        return 0L;
                    }));
            assertFails(
                            ErrorKind.HOOK,
                            () -> stockView(client).open(new Shelf(), Shelf::extract, (shelf, items) -> call.run()))
                    .hasMessageContaining("from inside");
        }
        assertThat(view.read(Shelf::copy)).containsOnly(entry(1L, 1L));
    }

    @Test
    void aBlockedHookCostsNeitherTheLeaseNorOtherViews() throws Exception {
        Pause pause = new Pause();
        View<Shelf> view = stockView(client).open(new Shelf(), Shelf::extract, (shelf, items) -> {
            pause.here();
            shelf.merge(items);
        });
        stock(other).put(1L, 1L);
        var reader = run(() -> view.read(Shelf::copy));
        pause.untilReached();
        long renewals = client.statistics().renewals();
        assertFails(
                ErrorKind.TIMEOUT, () -> view.withTimeout(Duration.ofMillis(20)).read(Shelf::copy));
        client.map("shop", "notes", String.class, String.class).put("still", "works");
        until(() -> client.statistics().renewals() > renewals);
        pause.resume();
        assertThat(reader.result()).containsOnly(entry(1L, 1L));
    }
}
