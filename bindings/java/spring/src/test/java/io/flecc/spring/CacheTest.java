package io.flecc.spring;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flecc.FleccException;
import io.flecc.spring.EncodingTest.Page;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;
import org.springframework.cache.Cache;

/** What Spring's users expect of any cache. */
class CacheTest extends Fixture {
    @Test
    void nullAndAnEmptyOptionalAreCached() throws Exception {
        assertThat(a.load("strong", "null", () -> null)).isNull();
        assertThat(b.loadWithoutSync("strong", "null", Fixture::notCalled)).isNull();
        assertThat(a.find("strong", "empty", Optional.empty())).isEmpty();
        assertThat(b.find("strong", "empty", Optional.of("not cached"))).isEmpty();
        assertThat(a.find("strong", "full", Optional.of("it"))).contains("it");
        assertThat(b.find("strong", "full", Optional.empty())).contains("it");
    }

    @Test
    void aCallerCannotChangeWhatOthersGet() throws Exception {
        ((List<?>) a.load("strong", "list", () -> new ArrayList<>(List.of(1L)))).clear();
        ((List<?>) a.load("strong", "list", Fixture::notCalled)).clear();
        assertThat(a.load("strong", "list", Fixture::notCalled)).isEqualTo(List.of(1L));
    }

    @Test
    void conditionalWritesAnswerForAllInstances() {
        Cache mine = cache(first, "lagging");
        Cache theirs = cache(second, "lagging");
        assertThat(theirs.get("once")).isNull();
        assertThat(mine.putIfAbsent("once", "mine")).isNull();
        assertThat(theirs.putIfAbsent("once", "theirs").get()).isEqualTo("mine");
        assertThatThrownBy(() -> mine.get("once", Long.class)).isInstanceOf(IllegalStateException.class);
        assertThat(theirs.evictIfPresent("once")).isTrue();
        assertThat(mine.evictIfPresent("once")).isFalse();
    }

    @Test
    void aKeyThatIsBeingLoadedCountsAsAbsent() throws Exception {
        SlowLoad load = new SlowLoad(a, "strong", "pending", () -> "loaded");
        assertThat(cache(second, "strong").putIfAbsent("pending", "put")).isNull();
        load.end();
        assertThat(cache(first, "strong").get("pending", String.class)).isEqualTo("put");
    }

    @Test
    void clearingRemovesMoreThanAnInstanceHoldsOrOneCallCanAndNothingElse() {
        for (int key = 0; key <= SCRIPT_STEPS; key++) {
            a.put("small", key, key);
        }
        a.put("small/er", 1, "unlisted");
        a.put("smaller", 1, "unlisted");
        assertThat(storedKeys("small")).hasSize(SCRIPT_STEPS + 1);
        assertThat(cache(second, "small").invalidate()).isTrue();
        assertThat(storedKeys("small")).isEmpty();
        assertThat(cache(second, "small").invalidate()).isFalse();
        assertThat(cache(second, "small/er").get(1, String.class)).isEqualTo("unlisted");
        assertThat(cache(second, "smaller").get(1, String.class)).isEqualTo("unlisted");
    }

    @Test
    void callersInOneInstanceShareALoadButNotItsObject() throws Exception {
        SlowLoad load = new SlowLoad(a, "strong", "shared", () -> new ArrayList<>(List.of("row")));
        FutureTask<Object> waiter = joinLoad("strong", "shared");
        Object loaded = load.end();
        assertThat(waiter.get()).isEqualTo(loaded).isNotSameAs(loaded);
    }

    @Test
    void aCrowdOfCallersLoadsOnce() throws Exception {
        AtomicInteger loads = new AtomicInteger();
        List<FutureTask<Object>> crowd = new ArrayList<>();
        for (int caller = 0; caller < 12; caller++) {
            crowd.add(run(() -> a.load("strong", "crowd", loads::incrementAndGet)));
        }
        for (FutureTask<Object> caller : crowd) {
            assertThat(caller.get()).isEqualTo(1);
        }
    }

    @Test
    void aLoadThatNeverEndsHoldsUpNoOtherInstance() throws Exception {
        SlowLoad stuck = new SlowLoad(a, "strong", "stuck", () -> "late");
        assertThat(b.load("strong", "stuck", () -> "prompt")).isEqualTo("prompt");
        assertThat(a.load("strong", "stuck", Fixture::notCalled)).isEqualTo("prompt");
        stuck.end();
    }

    @Test
    void aLoaderMayCallCachedMethodsEvenForItsOwnKey() throws Exception {
        assertThat(a.load("strong", "outer", () -> a.load("strong", "inner", () -> a.load("strong", "outer", () -> 7))))
                .isEqualTo(7);
        assertThat(b.load("strong", "inner", Fixture::notCalled)).isEqualTo(7);
        assertThat(b.load("strong", "outer", Fixture::notCalled)).isEqualTo(7);
    }

    @Test
    void loadersOnTwoThreadsMayAskForEachOthersKeys() throws Exception {
        SlowLoad left = new SlowLoad(a, "strong", "left", () -> a.load("lasting", "right", () -> 7));
        SlowLoad right = new SlowLoad(a, "lasting", "right", () -> a.load("strong", "left", () -> 7));
        FutureTask<Object> other = run(right::end);
        FutureTask<Object> one = run(left::end);
        assertThat(one.get(1, TimeUnit.MINUTES)).isEqualTo(7);
        assertThat(other.get(1, TimeUnit.MINUTES)).isEqualTo(7);
        assertThat(b.load("strong", "left", Fixture::notCalled)).isEqualTo(7);
    }

    @Test
    void aNestedLoadThatFailsDoesNotKeepAnotherOfItsKeyFromBeingStored() throws Exception {
        SlowLoad healthy = new SlowLoad(a, "strong", "beside", () -> "kept");
        Callable<?> failing = () -> {
            throw new IllegalStateException("nested");
        };
        assertThatThrownBy(() -> a.load("strong", "around", () -> a.load("strong", "beside", failing)))
                .hasMessage("nested");
        healthy.end();
        assertThat(b.load("strong", "beside", Fixture::notCalled)).isEqualTo("kept");
    }

    @Test
    void aLoaderOfAFutureMayAskForItsOwnKey() throws Exception {
        var outer = a.loadLater("strong", "own", () -> a.loadLater("strong", "own", () -> completedFuture("inner")));
        assertThat(outer.get(1, TimeUnit.MINUTES)).isEqualTo("inner");
    }

    @Test
    void aThreadThatHasLeftItsLoaderSharesLoadsAgain() throws Exception {
        SlowLoad load = new SlowLoad(a, "strong", "after", () -> "shared");
        FleccCache cache = (FleccCache) cache(first, "strong");
        long misses = cache.misses.sum();
        FutureTask<Object> waiter = run(() -> {
            a.load("strong", "before", () -> 1);
            return a.load("strong", "after", Fixture::notCalled);
        });
        until(() -> cache.misses.sum() == misses + 2);
        load.end();
        assertThat(waiter.get()).isEqualTo("shared");
    }

    @Test
    void aLoadThatIsSlowerThanTheTimeToLiveIsStoredDespiteLaterCallers() throws Exception {
        FleccCache cache = (FleccCache) cache(first, "brief");
        long puts = cache.puts.sum();
        SlowLoad slow = new SlowLoad(a, "brief", "slow", () -> "value");
        letPass(Duration.ofMillis(101));
        SlowLoad later = new SlowLoad(b, "brief", "slow", () -> "value");
        slow.end();
        later.end();
        assertThat(cache.puts.sum()).isEqualTo(puts + 1);
    }

    @Test
    void aLoaderThatThrowsFailsItsCallersAndLeavesNothing() throws Exception {
        IOException failure = new IOException("no database");
        SlowLoad load = new SlowLoad(a, "strong", "failing", () -> {
            throw failure;
        });
        FutureTask<Object> waiter = joinLoad("strong", "failing");
        assertThatThrownBy(load::end).cause().isSameAs(failure);
        assertThatThrownBy(waiter::get).cause().isSameAs(failure);
        assertThat(storedKeys("strong")).noneMatch(key -> key.contains("failing"));
        assertThat(a.load("strong", "failing", () -> "mended")).isEqualTo("mended");
    }

    @Test
    void futuresAreCachedUnlessTheyFail() throws Exception {
        IOException failure = new IOException("no database");
        assertThatThrownBy(a.loadLater("strong", "later", () -> failedFuture(failure))::get)
                .hasCause(failure);
        assertThatThrownBy(a.loadLater("strong", "later", () -> {
                    throw new ArithmeticException();
                })::get)
                .hasCauseInstanceOf(ArithmeticException.class);
        assertThat(a.loadLater("strong", "later", () -> completedFuture("one")).get())
                .isEqualTo("one");
        assertThat(b.loadLater("strong", "later", () -> completedFuture("two")).get())
                .isEqualTo("one");
        assertThat(a.loadLaterWithoutSync("strong", "later null", null).get()).isNull();
        assertThat(b.loadLaterWithoutSync("strong", "later null", "two").get()).isNull();
    }

    @Test
    void aValueThatCannotBeStoredStillEvictsTheOldOne() {
        a.put("strong", "refused", "old");
        assertThatThrownBy(() -> a.put("strong", "refused", new Object()))
                .hasMessageContainingAll("java.lang.Object", "flecc.allowed-packages");
        assertThat(cache(second, "strong").get("refused")).isNull();
        a.put("strong", "refused", "old");
        assertThatThrownBy(() -> a.put("strong", "refused", "x".repeat(VALUE_BYTES)))
                .isInstanceOf(FleccException.class);
        assertThat(cache(second, "strong").get("refused")).isNull();
        assertThatThrownBy(() -> a.load("strong", "refused", Object::new)).isInstanceOf(IllegalArgumentException.class);
        assertThat(storedKeys("strong")).noneMatch(key -> key.contains("refused"));
    }

    @Test
    void aValueThatThrowsWhenItIsReadStillEvictsTheOldOne() {
        List<Integer> rows = new ArrayList<>(List.of(1, 2));
        Page<Integer> page = new Page<>(rows.subList(0, 1), 2, Set.of());
        rows.add(3);
        a.put("strong", "changing", "old");
        assertThatThrownBy(() -> a.put("strong", "changing", page))
                .isInstanceOf(IllegalArgumentException.class)
                .hasMessageContaining("ConcurrentModificationException");
        assertThat(cache(second, "strong").get("changing")).isNull();
    }

    @Test
    void anEntryOfAnotherVersionIsAMissAndIsReplaced() throws Exception {
        Entry entry = Entry.of("[\"io.flecc.spring.Gone\", {}]", Entry.NEVER);
        inStore(store -> store.put("strong/" + Keys.encode("version"), entry));
        assertThat(cache(first, "strong").get("version")).isNull();
        assertThat(a.load("strong", "version", () -> "new")).isEqualTo("new");
        assertThat(b.load("strong", "version", Fixture::notCalled)).isEqualTo("new");
    }

    @Test
    void keysOfAnyLengthAndTextAreStored() throws Exception {
        List<String> keys =
                List.of("é".repeat(5_000) + 1, "é".repeat(5_000) + 2, "€".repeat(198), "\ud800", "\ud801", "");
        keys.forEach(key -> a.put("strong", key, keys.indexOf(key)));
        for (String key : keys) {
            assertThat(b.load("strong", key, Fixture::notCalled)).isEqualTo(keys.indexOf(key));
        }
    }

    @Test
    void expiredEntriesAreMissesAndLeaveTheStore() throws Exception {
        a.put("lasting", "kept", "value");
        a.put("brief", "read", "old");
        a.put("brief", "forgotten", "old");
        letPass(Duration.ofMillis(101));
        assertThat(b.load("brief", "read", () -> "new")).isEqualTo("new");
        inStore(store -> store.put("brief/" + Keys.encode("immortal"), Entry.of("null", Entry.NEVER)));
        until(() -> {
            a.put("brief", "busy", "value");
            return storedKeys("brief").stream().noneMatch(key -> key.contains("forgotten"));
        });
        assertThat(cache(second, "brief").get("immortal")).isNotNull();
        assertThat(b.load("lasting", "kept", Fixture::notCalled)).isEqualTo("value");
    }
}
