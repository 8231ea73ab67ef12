package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import java.net.InetAddress;
import java.net.ServerSocket;
import java.time.Duration;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executors;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

/** Timeouts, interrupts and virtual threads. */
class WaitingTest extends Fixture {
    private final Pause pause = new Pause();

    private FleccMap<Long, Long> slowMap() {
        directory.host("slow", SHOP, new Ledger() {
            @Override
            public void merge(Group group) throws Exception {
                pause.here();
                super.merge(group);
            }
        });
        return client.map("slow", "stock", Long.class, Long.class);
    }

    private static void interrupt(ErrorKind expected, Runnable call, Runnable untilBlocked) throws Exception {
        Running<Boolean> caller = run(() -> {
            assertFails(expected, call::run).hasCauseInstanceOf(InterruptedException.class);
            return Thread.currentThread().isInterrupted();
        });
        untilBlocked.run();
        caller.untilWaiting();
        caller.thread().interrupt();
        assertThat(caller.result()).isTrue();
    }

    @Test
    void aWaitForAGrantEndsUncommitted() throws Exception {
        FleccMap<Long, Long> map = stock(client);
        try (var holder = stockView(other).open(new Shelf()).beginWrite()) {
            run(() -> assertFails(
                            ErrorKind.TIMEOUT,
                            () -> map.withTimeout(Duration.ofMillis(50)).put(1L, 1L)))
                    .result();
            interrupt(ErrorKind.INTERRUPTED, () -> map.put(1L, 1L), () -> {});
            holder.rollback();
        }
        assertThat(map.snapshot()).isEmpty();
    }

    @Test
    void anInterruptedCommitHasAnUnknownOutcomeAndGoesOn() throws Exception {
        FleccMap<Long, Long> map = slowMap();
        interrupt(ErrorKind.OUTCOME_UNKNOWN, () -> map.put(1L, 1L), pause::untilReached);
        pause.resume();
        map.push();
        assertThat(map.get(1L)).isOne();
    }

    @Test
    void aTimedOutCommitHasAnUnknownOutcomeAndItsRejectionIsHandedBack() {
        FleccMap<Long, Long> map = slowMap();
        map.remove(1L);
        assertFails(
                ErrorKind.OUTCOME_UNKNOWN,
                () -> map.withTimeout(Duration.ofMillis(200)).put(1L, -1L));
        pause.resume();
        assertThat(map.get(1L)).isNull();
        assertThat(map.takeRejections())
                .singleElement()
                .satisfies(rejection -> assertThat(rejection.error().kind()).isEqualTo(ErrorKind.REJECTED));
    }

    @Test
    void anInterruptedThreadStartsNoWriteButStillCloses() {
        FleccMap<Long, Long> map = stockView(client).commit(Commit.DEFERRED).openMap(Long.class, Long.class);
        map.put(1L, 1L);
        Thread.currentThread().interrupt();
        assertFails(ErrorKind.INTERRUPTED, () -> map.put(1L, 2L));
        client.close();
        assertThat(Thread.interrupted()).isTrue();
        assertThat(stock(other).get(1L)).isOne();
    }

    @Test
    void connectingToASilentPortEndsWithTheTimeoutOrAnInterrupt() throws Exception {
        try (var silent = new ServerSocket(0, 5, InetAddress.getLoopbackAddress())) {
            String address = "http://127.0.0.1:" + silent.getLocalPort();
            assertFails(
                    ErrorKind.TIMEOUT,
                    () -> FleccClient.builder().timeout(Duration.ofMillis(50)).connect(address));
            interrupt(ErrorKind.INTERRUPTED, () -> FleccClient.connect(address), () -> {});
        }
    }

    /** More of them wait than the scheduler has carriers, so that pinning would stop the last one. */
    @Test
    void waitingVirtualThreadsPinNoCarrier() throws Exception {
        FleccMap<Long, Long> slow = slowMap();
        FleccMap<Long, Long> quick = stock(client);
        var threads = Executors.newVirtualThreadPerTaskExecutor();
        CountDownLatch started = new CountDownLatch(300);
        var waiters = LongStream.range(0, 300)
                .mapToObj(key -> threads.submit(() -> {
                    started.countDown();
                    return slow.withTimeout(Duration.ofMinutes(2)).merge(key % 100, 1L, Long::sum);
                }))
                .toList();
        started.await();
        pause.untilReached();
        assertThat(threads.submit(() -> quick.merge(1L, 1L, Long::sum)).get()).isOne();
        pause.resume();
        for (var waiter : waiters) {
            assertThat(waiter.get()).isBetween(1L, 3L);
        }
        threads.shutdown();
        assertThat(slow.values()).hasSize(100).containsOnly(3L);
    }
}
