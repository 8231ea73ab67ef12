package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import org.junit.jupiter.api.Test;

class ComponentTest extends Fixture {
    private FleccMap<Long, Long> own() {
        return client.map("own", "stock", Long.class, Long.class);
    }

    @Test
    void theOwnersChangeRecallsAStrongReader() {
        Owner<Ledger> owner = directory.host("own", SHOP, new Ledger());
        FleccMap<Long, Long> map = own();
        map.put(1L, 5L);
        Thread thread = owner.updateAndGet(STOCK, ledger -> {
            ledger.stock.merge(1L, 2L, Long::sum);
            return Thread.currentThread();
        });
        assertThat(map.get(1L)).isEqualTo(7);
        assertThat(thread.isDaemon()).isTrue();
        assertThat(thread.getName()).startsWith("flecc-");
    }

    @Test
    void eachVerdictOfTheMergeHookReachesTheView() {
        AtomicReference<Exception> verdict = new AtomicReference<>();
        directory.host("own", SHOP, new Ledger() {
            @Override
            public void merge(Group group) throws Exception {
                throw verdict.get();
            }
        });
        FleccMap<Long, Long> map = own();
        Map.of(
                        ErrorKind.CONFLICT, MergeException.conflict("why"),
                        ErrorKind.REJECTED, MergeException.rejected("why \uD83D"),
                        ErrorKind.OUTCOME_UNKNOWN, MergeException.outcomeUnknown(new IOException("why")),
                        ErrorKind.HOOK, new IOException("why"))
                .forEach((kind, thrown) -> {
                    verdict.set(thrown);
                    assertFails(kind, () -> map.put(1L, 1L)).hasMessageContaining("why");
                    assertThat(map.get(1L)).isNull();
                });
    }

    @Test
    void anOwnersSectionPassesItsExceptionOnAndCannotReenter() {
        Owner<Ledger> owner = directory.host("own", SHOP, new Ledger());
        FleccMap<Long, Long> map = own();
        IOException own = new IOException();
        assertThatThrownBy(() -> owner.update(STOCK, ledger -> {
                    ledger.stock.put(1L, 1L);
                    throw own;
                }))
                .isSameAs(own);
        assertThat(map.get(1L)).isOne();
        assertFails(ErrorKind.REENTRANT, () -> owner.update(STOCK, ledger -> map.put(1L, 2L)));
        assertFails(ErrorKind.REENTRANT, () -> owner.update(STOCK, ledger -> owner.update(STOCK, inner -> {})));
        directory.close();
        assertFails(ErrorKind.CLOSED, () -> owner.update(STOCK, ledger -> {}));
    }

    @Test
    void anInterruptedOwnerLearnsWhetherItsSectionHadStarted() throws Exception {
        Owner<Ledger> owner = directory.host("own", SHOP, new Ledger());
        Pause pause = new Pause();
        var started =
                run(() -> assertFails(ErrorKind.OUTCOME_UNKNOWN, () -> owner.update(STOCK, ledger -> pause.here())));
        pause.untilReached();
        var queued = run(() ->
                assertFails(ErrorKind.INTERRUPTED, () -> owner.update(STOCK, ledger -> ledger.stock.put(1L, 1L))));
        queued.untilWaiting();
        assertFails(
                ErrorKind.TIMEOUT,
                () -> owner.withTimeout(Duration.ofMillis(20)).update(STOCK, ledger -> ledger.stock.put(2L, 2L)));
        for (var caller : List.of(queued, started)) {
            caller.thread().interrupt();
            caller.result();
        }
        pause.resume();
        assertThat(own().snapshot()).isEmpty();
    }
}
