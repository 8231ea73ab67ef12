package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.assertj.core.api.AbstractThrowableAssert;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;

/** A real directory with a client over loopback, and an embedded one. */
abstract class Fixture {
    static final ComponentSpec SHOP = ComponentSpec.of("stock", KeyType.INTEGER).property("notes", KeyType.STRING);
    static final PropertySet STOCK = PropertySet.all("stock");

    Directory directory;
    String url;
    FleccClient client;
    FleccClient other;

    /** An application's object. */
    static class Shelf implements Hooks {
        final Map<Long, Long> stock = new TreeMap<>();

        @Override
        public void extract(PropertySet scope, Image image) throws Exception {
            stock.forEach((key, count) -> image.put("stock", key, count));
            image.markComplete();
        }

        @Override
        public void merge(List<Item> items) throws Exception {
            items.forEach(item -> stock.compute(item.key().asLong(), (key, old) -> item.value(Long.class)));
        }

        Map<Long, Long> copy() {
            return Map.copyOf(stock);
        }
    }

    @BeforeEach
    void start() {
        directory = Directory.temporary();
        directory.define("shop", SHOP);
        url = directory.listen(0);
        client = FleccClient.connect(url);
        other = FleccClient.embedded(directory);
    }

    @AfterEach
    void stop() {
        try {
            client.close();
            other.close();
        } finally {
            directory.close();
        }
    }

    static ViewBuilder stockView(FleccClient client) {
        return client.view("shop", STOCK);
    }

    static FleccMap<Long, Long> stock(FleccClient client) {
        return client.map("shop", "stock", Long.class, Long.class);
    }

    static AbstractThrowableAssert<?, ?> assertFails(ErrorKind kind, ThrowingCallable call) {
        return assertThatThrownBy(call)
                .isInstanceOfSatisfying(
                        FleccException.class,
                        error -> assertThat(error.kind()).as(error.toString()).isEqualTo(kind))
                .isInstanceOf(
                        kind == ErrorKind.OUTCOME_UNKNOWN
                                ? OutcomeUnknownException.class
                                : NotCommittedException.class);
    }

    static void until(Callable<Boolean> condition) {
        Awaitility.await()
                .pollInSameThread()
                .pollInterval(Duration.ofMillis(10))
                .atMost(Duration.ofSeconds(60))
                .until(condition);
    }

    /** Code that runs on a thread of its own. */
    record Running<T>(Thread thread, Future<T> future) {
        T result() throws Exception {
            return future.get(2, TimeUnit.MINUTES);
        }

        void untilWaiting() {
            until(() -> thread.getState() == Thread.State.TIMED_WAITING);
        }
    }

    static <T> Running<T> run(Callable<T> code) {
        var task = new java.util.concurrent.FutureTask<>(code);
        Thread thread = Threads.daemon("test", task);
        thread.start();
        return new Running<>(thread, task);
    }

    /** A place where a hook or a section stops until the test lets it go on. */
    static final class Pause {
        private final CountDownLatch reached = new CountDownLatch(1);
        private final CountDownLatch resumed = new CountDownLatch(1);

        void here() {
            reached.countDown();
            await(resumed);
        }

        void untilReached() {
            await(reached);
        }

        void resume() {
            resumed.countDown();
        }

        private static void await(CountDownLatch latch) {
            try {
                assertThat(latch.await(60, TimeUnit.SECONDS)).isTrue();
            } catch (InterruptedException interrupted) {
                throw new AssertionError(interrupted);
            }
        }
    }
}
