package io.flecc.spring;

import static org.assertj.core.api.Assertions.fail;

import io.flecc.Directory;
import io.flecc.DirectoryBuilder;
import io.flecc.FleccClient;
import io.flecc.FleccMap;
import io.flecc.Limit;
import io.flecc.spring.Application.Service;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.FutureTask;
import java.util.function.Function;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.TestInstance;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.context.ConfigurableApplicationContext;

/** A directory on loopback and two instances of the application, each with its own client. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
abstract class Fixture {
    static final Duration BOUND = Duration.ofMillis(200);
    /** For calls that must succeed, however the machine stalls. */
    static final String PATIENCE = "flecc.timeout=2m";

    static final int SCRIPT_STEPS = 200;
    static final int VALUE_BYTES = 100_000;
    private static final String[] SETTINGS = {
        "flecc.caches.strong.mode=strong",
        "flecc.caches.weak.mode=weak",
        "flecc.caches.weak.max-staleness=" + BOUND,
        "flecc.caches.lagging.mode=weak",
        "flecc.caches.lagging.max-staleness=1h",
        "flecc.caches.small.capacity=4",
        "flecc.caches.brief.time-to-live=100ms",
        "flecc.caches.lasting.time-to-live=1h",
    };

    Directory directory;
    String url;
    ConfigurableApplicationContext first;
    ConfigurableApplicationContext second;
    Service a;
    Service b;

    @BeforeAll
    void start() {
        directory = patientDirectory()
                .limit(Limit.SCRIPT_OPERATIONS, SCRIPT_STEPS)
                .limit(Limit.VALUE_BYTES, VALUE_BYTES)
                .temporary();
        url = directory.listen(0);
        first = Application.start(url, SETTINGS);
        second = Application.start(url, SETTINGS);
        a = first.getBean(Service.class);
        b = second.getBean(Service.class);
    }

    @AfterAll
    void stop() {
        first.close();
        second.close();
        directory.close();
    }

    /** No stall costs a client its grants or its connection. */
    static DirectoryBuilder patientDirectory() {
        return Directory.builder().lease(Duration.ofHours(1)).recallDeadline(Duration.ofHours(1));
    }

    static Cache cache(ConfigurableApplicationContext instance, String name) {
        return instance.getBean(CacheManager.class).getCache(name);
    }

    /** Uses the store as any other client could. */
    <T> T inStore(Function<FleccMap<String, Entry>, T> use) {
        try (FleccClient client =
                FleccClient.builder().timeout(Duration.ofMinutes(2)).embedded(directory)) {
            return use.apply(client.map("caches", "entries", String.class, Entry.class));
        }
    }

    List<String> storedKeys(String cache) {
        return inStore(store -> store.keySet().stream()
                .filter(key -> key.startsWith(cache + "/"))
                .toList());
    }

    /** Starts a caller in the first instance, and returns once it waits for the load that is running there. */
    FutureTask<Object> joinLoad(String name, String key) {
        FleccCache cache = (FleccCache) cache(first, name);
        long misses = cache.misses.sum();
        FutureTask<Object> waiter = run(() -> a.load(name, key, Fixture::notCalled));
        until(() -> cache.misses.sum() > misses);
        return waiter;
    }

    static Object notCalled() {
        return fail("the method ran, though its value should be cached");
    }

    static void until(Callable<Boolean> condition) {
        Awaitility.await()
                .pollInSameThread()
                .dontCatchUncaughtExceptions()
                .pollInterval(Duration.ofMillis(10))
                .atMost(Duration.ofSeconds(60))
                .until(condition);
    }

    static void letPass(Duration time) {
        long start = System.nanoTime();
        until(() -> System.nanoTime() - start > time.toNanos());
    }

    static <T> FutureTask<T> run(Callable<T> code) {
        FutureTask<T> task = new FutureTask<>(code);
        Thread thread = new Thread(task);
        thread.setDaemon(true);
        thread.start();
        return task;
    }

    /** A load that has read its value, and stops there until the test lets it end. */
    static final class SlowLoad {
        private final CountDownLatch began = new CountDownLatch(1);
        private final CountDownLatch resumed = new CountDownLatch(1);
        private final FutureTask<Object> call;

        SlowLoad(Service instance, String cache, Object key, Callable<?> outcome) throws Exception {
            call = run(() -> instance.load(cache, key, () -> {
                began.countDown();
                resumed.await();
                return outcome.call();
            }));
            until(() -> began.getCount() == 0 || call.isDone());
            if (call.isDone()) {
                fail("the loader did not run, and the call returned " + call.get());
            }
        }

        Object end() throws Exception {
            resumed.countDown();
            return call.get();
        }
    }
}
