package io.flecc.spring;

import io.flecc.FleccException;
import io.flecc.NotCommittedException;
import io.flecc.spring.Loads.Hit;
import io.flecc.spring.Loads.Load;
import io.flecc.spring.Loads.Turn;
import io.flecc.spring.Loads.Wait;
import io.flecc.spring.Store.Swapped;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Supplier;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.jspecify.annotations.Nullable;
import org.springframework.cache.Cache;
import org.springframework.cache.interceptor.CacheOperationInvoker.ThrowableWrapper;
import org.springframework.cache.support.SimpleValueWrapper;

/** Spring's cache over one cache's entries. Each caller gets a copy of a value that is its alone. */
final class FleccCache implements Cache {
    private static final Log LOG = LogFactory.getLog(FleccCache.class);

    final Entries entries;
    final LongAdder hits = new LongAdder();
    final LongAdder misses = new LongAdder();
    final LongAdder puts = new LongAdder();
    private final Values values;
    private final Executor background;
    private final AtomicBoolean warnedOfUnreadable = new AtomicBoolean();
    private final Loads loads;

    FleccCache(Entries entries, Values values, Executor background) {
        this.entries = entries;
        this.values = values;
        this.background = background;
        this.loads = new Loads(entries, values, this::valueOf, puts);
    }

    @Override
    public String getName() {
        return entries.name;
    }

    @Override
    public Object getNativeCache() {
        return entries.map();
    }

    /** A copy of the entry's value, if it has a live one that this version of the application can read. */
    private @Nullable ValueWrapper valueOf(@Nullable Entry entry) {
        if (entry == null || entry.value() == null || entry.hasExpired()) {
            return null;
        }
        try {
            return new SimpleValueWrapper(values.decode(entry.value()));
        } catch (IllegalArgumentException unreadable) {
            if (!warnedOfUnreadable.getAndSet(true)) {
                LOG.warn("Cache \"" + getName() + "\" takes entries that it cannot read for misses", unreadable);
            }
            return null;
        }
    }

    @Override
    public @Nullable ValueWrapper get(Object key) {
        ValueWrapper found = valueOf(entries.get(entries.keyOf(key)));
        (found != null ? hits : misses).increment();
        return found;
    }

    @Override
    public <T> @Nullable T get(Object key, @Nullable Class<T> type) {
        ValueWrapper found = get(key);
        Object value = found == null ? null : found.get();
        if (value != null && type != null && !type.isInstance(value)) {
            throw new IllegalStateException(
                    "the cached value is a " + value.getClass().getName() + ", not a " + type.getName());
        }
        return cast(value);
    }

    @Override
    public CompletableFuture<?> retrieve(Object key) {
        return CompletableFuture.supplyAsync(() -> get(key), background);
    }

    @Override
    public <T> @Nullable T get(Object key, Callable<T> loader) {
        Turn turn = begin(key, Loads.isNested());
        if (turn instanceof Hit hit) {
            return cast(hit.value());
        }
        if (turn instanceof Wait wait) {
            return cast(await(wait, key, loader));
        }
        Load load = (Load) turn;
        T value;
        try {
            value = Loads.runLoader(loader);
        } catch (Throwable failure) {
            load.end(null, failure);
            throw new ValueRetrievalException(key, loader, failure);
        }
        load.end(value, null);
        return value;
    }

    @Override
    public <T> CompletableFuture<T> retrieve(Object key, Supplier<CompletableFuture<T>> loader) {
        boolean nested = Loads.isNested();
        return CompletableFuture.completedFuture(key).thenComposeAsync(same -> start(key, loader, nested), background);
    }

    private <T> CompletableFuture<T> start(Object key, Supplier<CompletableFuture<T>> loader, boolean nested) {
        Turn turn = begin(key, nested);
        if (turn instanceof Hit hit) {
            return CompletableFuture.completedFuture(cast(hit.value()));
        }
        if (turn instanceof Wait wait) {
            return wait.value().thenApply(FleccCache::cast);
        }
        Load load = (Load) turn;
        CompletableFuture<T> loading = CompletableFuture.completedFuture(loader).thenCompose(FleccCache::call);
        return loading.whenCompleteAsync(load::end, background);
    }

    /** Spring wraps what a method throws, and unwraps it only on the caller's own thread. */
    private static <T> CompletableFuture<T> call(Supplier<CompletableFuture<T>> loader) {
        try {
            return Loads.runLoader(loader::get);
        } catch (Exception thrown) {
            return CompletableFuture.failedFuture(
                    thrown instanceof ThrowableWrapper wrapper ? wrapper.getOriginal() : thrown);
        }
    }

    private Turn begin(Object key, boolean nested) {
        Turn turn = loads.begin(entries.keyOf(key), nested);
        (turn instanceof Hit ? hits : misses).increment();
        return turn;
    }

    private static @Nullable Object await(Wait wait, Object key, Callable<?> loader) {
        try {
            return wait.value().get();
        } catch (ExecutionException failure) {
            throw new ValueRetrievalException(key, loader, failure.getCause());
        } catch (InterruptedException interrupted) {
            Thread.currentThread().interrupt();
            throw new IllegalStateException("interrupted while waiting for another thread's load", interrupted);
        }
    }

    /** Spring's interface leaves it to the caller to know the type of a key's value. */
    @SuppressWarnings({"unchecked", "TypeParameterUnusedInFormals"})
    private static <T> @Nullable T cast(@Nullable Object value) {
        return (T) value;
    }

    @Override
    public void put(Object key, @Nullable Object value) {
        String stored = entries.keyOf(key);
        try {
            entries.put(stored, entries.entryOf(values.encode(value)));
        } catch (IllegalArgumentException | NotCommittedException refused) {
            // The old value is out of date even if the new one cannot be stored.
            if (!(refused instanceof FleccException failure && failure.isRetryable())) {
                entries.remove(stored);
            }
            throw refused;
        }
        puts.increment();
    }

    @Override
    public @Nullable ValueWrapper putIfAbsent(Object key, @Nullable Object value) {
        String stored = entries.keyOf(key);
        Entry entry = entries.entryOf(values.encode(value));
        Swapped swapped = entries.swap(stored, null, entry);
        while (!swapped.done()) {
            ValueWrapper present = valueOf(swapped.found());
            if (present != null) {
                return present;
            }
            swapped = entries.swap(stored, swapped.found(), entry);
        }
        puts.increment();
        return null;
    }

    @Override
    public void evict(Object key) {
        evictIfPresent(key);
    }

    @Override
    public boolean evictIfPresent(Object key) {
        return entries.remove(entries.keyOf(key));
    }

    @Override
    public void clear() {
        entries.clear();
    }

    @Override
    public boolean invalidate() {
        return entries.clear();
    }
}
