package io.flecc.spring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import io.flecc.FleccClient;
import io.flecc.spring.Application.Service;
import java.io.File;
import java.io.PrintWriter;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The two promises: no old entry after a write has returned, and none that a load brings back. */
class CoherenceTest extends Fixture {
    @Test
    void aHitSendsNothingAndStillNeverServesAReplacedEntry() throws Exception {
        a.put("strong", 1, "old");
        assertThat(b.load("strong", 1, Fixture::notCalled)).isEqualTo("old");
        FleccClient client = second.getBean(FleccClient.class);
        long sent = client.statistics().messagesSent();
        assertThat(b.loadWithoutSync("strong", 1, Fixture::notCalled)).isEqualTo("old");
        assertThat(client.statistics().messagesSent()).isEqualTo(sent);

        a.put("strong", 1, "new");
        assertThat(b.load("strong", 1, Fixture::notCalled)).isEqualTo("new");
        a.evict("strong", 1);
        assertThat(b.loadWithoutSync("strong", 1, () -> "loaded")).isEqualTo("loaded");
        assertThat(a.load("strong", 1, Fixture::notCalled)).isEqualTo("loaded");
    }

    @Test
    void readersUnderStressNeverSeeWhatAFinishedWriteReplaced() throws Exception {
        AtomicInteger database = new AtomicInteger();
        AtomicInteger finished = new AtomicInteger();
        AtomicInteger seen = new AtomicInteger();
        AtomicBoolean over = new AtomicBoolean();
        Callable<Integer> query = () -> {
            int row = database.get();
            Thread.sleep(row % 3); // widens the race
            return row;
        };
        List<FutureTask<Object>> readers = Stream.of(a, b, b)
                .map(instance -> run(() -> {
                    while (!over.get()) {
                        int least = finished.get();
                        int value = (Integer) instance.load("strong", "hot", query);
                        assertThat(value).isGreaterThanOrEqualTo(least);
                        seen.accumulateAndGet(value, Math::max);
                        Thread.sleep(1); // leaves the writer a core
                    }
                    return null;
                }))
                .toList();
        try {
            for (int version = 1; version <= 120; version++) {
                database.set(version);
                Service writer = version % 5 == 0 ? b : a;
                switch (version % 4) {
                    case 0 -> writer.put("strong", "hot", version);
                    case 1 -> writer.evictAll("strong");
                    default -> writer.evict("strong", "hot");
                }
                finished.set(version);
                if (version % 10 == 0) {
                    until(() -> seen.get() == finished.get() || readers.stream().anyMatch(FutureTask::isDone));
                }
            }
        } finally {
            over.set(true);
        }
        for (FutureTask<Object> reader : readers) {
            reader.get();
        }
    }

    @Test
    void anInstanceInAnotherJvmWithoutTheOptionalLibrariesNeverServesAnOldEntry() throws Exception {
        String classPath = Stream.of(System.getProperty("java.class.path").split(File.pathSeparator, -1))
                .filter(jar -> !new File(jar)
                        .getName()
                        .matches("(micrometer-core|spring-(boot-micrometer|boot-health|tx|jdbc)).*"))
                .collect(joining(File.pathSeparator));
        assertThat(classPath).isNotEqualTo(System.getProperty("java.class.path"));
        String java = Path.of(System.getProperty("java.home"), "bin", "java").toString();
        Process other = new ProcessBuilder(
                        java,
                        "-XX:TieredStopAtLevel=1",
                        "-Xlog:disable", // the JVM's warnings would come among the answers
                        "--enable-native-access=ALL-UNNAMED",
                        "-cp",
                        classPath,
                        Application.class.getName(),
                        url)
                .redirectError(ProcessBuilder.Redirect.INHERIT)
                .start();
        try (var answers = other.inputReader(UTF_8)) {
            try (var keys = new PrintWriter(other.outputWriter(UTF_8), true)) {
                for (int round = 0; round < 20; round++) {
                    a.put("strong", "far", "put " + round);
                    keys.println("far");
                    assertThat(answers.readLine()).isEqualTo("put " + round);
                    a.evict("strong", "far");
                    keys.println("far");
                    assertThat(answers.readLine()).isEqualTo("loaded");
                }
                assertThat(a.load("strong", "far", Fixture::notCalled)).isEqualTo("loaded");
            }
            assertThat(other.waitFor()).isZero();
        } finally {
            other.destroyForcibly();
        }
    }

    @ParameterizedTest
    @CsvSource({"strong,evict", "strong,all", "strong,put", "weak,evict", "weak,all", "weak,put", "lagging,evict"})
    void aLoadThatRacesAWriteCannotBringTheOldValueBack(String cache, String write) throws Exception {
        String key = "raced by " + write;
        assertThat(cache(second, cache).get(key))
                .as("the writer knows the key as absent")
                .isNull();
        SlowLoad load = new SlowLoad(a, cache, key, () -> "old");
        switch (write) {
            case "evict" -> b.evict(cache, key);
            case "all" -> b.evictAll(cache);
            default -> b.put(cache, key, "new");
        }
        assertThat(load.end()).isEqualTo("old");
        assertThat(a.load(cache, key, () -> "new")).isEqualTo("new");
        assertThat(b.load(cache, key, Fixture::notCalled)).isEqualTo("new");
    }

    /** Says whether the thread is interrupted afterwards. */
    private boolean replace(String cache, String key, String write) {
        switch (write) {
            case "evict" -> a.evict(cache, key);
            case "all" -> a.evictAll(cache);
            default -> a.put(cache, key, "new");
        }
        return Thread.currentThread().isInterrupted();
    }

    @ParameterizedTest
    @CsvSource({"strong,evict", "strong,all", "strong,put", "lagging,all", "unopened,evict"})
    void anInterruptedThreadStillWritesAndStaysInterrupted(String cache, String write) throws Exception {
        String key = "interrupted before " + write;
        b.put(cache, key, "old");
        FutureTask<Boolean> writer = run(() -> {
            Thread.currentThread().interrupt();
            return replace(cache, key, write);
        });
        assertThat(writer.get()).isTrue();
        assertThat(a.load(cache, key, () -> "new")).isEqualTo("new");
    }

    @ParameterizedTest
    @ValueSource(strings = {"evict", "all", "put"})
    void aWriteWaitsThroughAnInterrupt(String write) throws Exception {
        String key = "interrupted during " + write;
        a.put("strong", key, "old");
        FutureTask<Boolean> writer = new FutureTask<>(() -> replace("strong", key, write));
        Thread thread = new Thread(writer);
        inStore(store -> store.updateAll(List.of("strong/" + Keys.encode(key)), held -> {
            thread.start();
            until(() -> thread.getState() != Thread.State.RUNNABLE);
            thread.interrupt();
            until(() -> !thread.isInterrupted() || writer.isDone());
        }));
        assertThat(writer.get()).isTrue();
        assertThat(b.load("strong", key, () -> "new")).isEqualTo("new");
    }

    @Test
    void anOldLoadDoesNotTakeThePlaceOfANewerOne() throws Exception {
        SlowLoad old = new SlowLoad(a, "strong", "twice", () -> "old");
        b.evict("strong", "twice");
        SlowLoad newer = new SlowLoad(b, "strong", "twice", () -> "new");
        old.end();
        assertThat(cache(second, "strong").get("twice")).isNull();
        newer.end();
        assertThat(a.load("strong", "twice", Fixture::notCalled)).isEqualTo("new");
    }

    @Test
    void aCallerAfterAnEvictionDoesNotShareALoadFromBeforeIt() throws Exception {
        SlowLoad load = new SlowLoad(a, "strong", "late", () -> "old");
        b.evict("strong", "late");
        assertThat(a.load("strong", "late", () -> "new")).isEqualTo("new");
        load.end();
        assertThat(b.load("strong", "late", Fixture::notCalled)).isEqualTo("new");
    }

    @Test
    void inAWeakCacheACallerMayShareALoadFromBeforeAnotherInstancesEviction() throws Exception {
        SlowLoad load = new SlowLoad(a, "lagging", "late", () -> "old");
        b.evict("lagging", "late");
        FutureTask<Object> waiter = joinLoad("lagging", "late");
        load.end();
        assertThat(waiter.get()).isEqualTo("old");
        assertThat(b.load("lagging", "late", () -> "new")).isEqualTo("new");
    }

    @Test
    void aFutureThatRacesAnEvictionCannotBringTheOldValueBack() throws Exception {
        CountDownLatch began = new CountDownLatch(1);
        CompletableFuture<String> query = new CompletableFuture<>();
        CompletableFuture<String> call = a.loadLater("strong", "future", () -> {
            began.countDown();
            return query;
        });
        began.await();
        b.evict("strong", "future");
        query.complete("old");
        assertThat(call.get()).isEqualTo("old");
        assertThat(b.load("strong", "future", () -> "new")).isEqualTo("new");
    }

    @Test
    void withoutSyncALoadCanBringTheOldValueBack() throws Exception {
        a.loadWithoutSync("strong", "unguarded", () -> {
            b.evict("strong", "unguarded");
            return "old";
        });
        assertThat(b.load("strong", "unguarded", Fixture::notCalled)).isEqualTo("old");
    }

    @Test
    void aWeakCacheCatchesUpWithinItsBound() throws Exception {
        a.put("weak", 2, "old");
        assertThat(b.load("weak", 2, Fixture::notCalled)).isEqualTo("old");
        a.put("weak", 2, "new");
        letPass(BOUND);
        assertThat(b.load("weak", 2, Fixture::notCalled)).isEqualTo("new");
        a.evictAll("weak");
        letPass(BOUND);
        assertThat(cache(second, "weak").get(2)).isNull();
    }

    @ParameterizedTest
    @ValueSource(strings = {"evict", "all", "put"})
    void aWeakCacheLagsButSeesItsOwnWritesEvenIfAnotherEvictedFirst(String write) throws Exception {
        a.put("lagging", write, "old");
        assertThat(b.load("lagging", write, Fixture::notCalled)).isEqualTo("old");
        a.evict("lagging", write);
        assertThat(b.load("lagging", write, Fixture::notCalled)).isEqualTo("old");
        switch (write) {
            case "evict" -> b.evict("lagging", write);
            case "all" -> b.evictAll("lagging");
            default -> b.put("lagging", write, "new");
        }
        assertThat(b.load("lagging", write, () -> "new")).isEqualTo("new");
    }
}
