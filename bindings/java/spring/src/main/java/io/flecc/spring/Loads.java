package io.flecc.spring;

import io.flecc.FleccException;
import io.flecc.spring.Store.Swapped;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Function;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.jspecify.annotations.Nullable;
import org.springframework.cache.Cache.ValueWrapper;

/**
 * The loads of one cache's {@code sync = true} methods. A load holds no grant and runs in no section, so it may be
 * slow, and may use any cache. What keeps it from undoing an eviction is a placeholder:
 *
 * <ol>
 *   <li>Before the loader runs, the key gets a placeholder, or is found to have one.
 *   <li>An eviction, a put or a clear removes that, like any entry.
 *   <li>The loaded value replaces that very placeholder, or is not stored.
 * </ol>
 *
 * <p>Callers share a load by its placeholder, not by its key, so one that comes after an eviction never gets a value
 * that was read before it. Nobody waits for another instance, so a placeholder that a crash has left is simply used.
 *
 * <p>A call that a loader makes is <em>nested</em>. It never waits, since the other load may be waiting for that loader.
 */
final class Loads {
    private static final Log LOG = LogFactory.getLog(Loads.class);

    /** Set while a thread runs a loader of any cache. */
    private static final ThreadLocal<Boolean> IN_LOADER = ThreadLocal.withInitial(() -> false);

    /** What a caller is to do. */
    sealed interface Turn {}

    /** Return this value. */
    record Hit(@Nullable Object value) implements Turn {}

    /** Wait for a copy of what another caller is loading. */
    record Wait(CompletableFuture<@Nullable Object> value) implements Turn {}

    private final Entries entries;
    private final Values values;
    private final Function<@Nullable Entry, @Nullable ValueWrapper> reader;
    private final LongAdder puts;

    /** By the ids of their placeholders. */
    private final Map<String, Load> running = new ConcurrentHashMap<>();

    Loads(Entries entries, Values values, Function<@Nullable Entry, @Nullable ValueWrapper> reader, LongAdder puts) {
        this.entries = entries;
        this.values = values;
        this.reader = reader;
        this.puts = puts;
    }

    /** Whether a call that this thread makes now is nested. */
    static boolean isNested() {
        return IN_LOADER.get();
    }

    static <T> T runLoader(Callable<T> loader) throws Exception {
        boolean nested = IN_LOADER.get();
        IN_LOADER.set(true);
        try {
            return loader.call();
        } finally {
            IN_LOADER.set(nested);
        }
    }

    Turn begin(String key, boolean nested) {
        Entry found = entries.get(key);
        // A weak map may still show a placeholder whose load, in another instance, has ended.
        if (found != null && found.value() == null && !running.containsKey(found.id())) {
            found = null;
        }
        while (true) {
            ValueWrapper value = reader.apply(found);
            if (value != null) {
                return new Hit(value.get());
            }
            if (found != null && found.value() == null && !found.hasExpired()) {
                return share(key, found, nested);
            }
            Entry placeholder = entries.newPlaceholder();
            Swapped swapped = entries.swap(key, found, placeholder);
            if (swapped.done()) {
                return share(key, placeholder, nested);
            }
            found = swapped.found();
        }
    }

    private Turn share(String key, Entry placeholder, boolean nested) {
        Load own = new Load(key, placeholder);
        Load other = running.putIfAbsent(placeholder.id(), own);
        if (other != null) {
            return nested ? own : new Wait(other.text.thenApply(values::decode));
        }
        // Another caller's load may have ended since the placeholder was seen.
        try {
            Entry latest = entries.get(key);
            ValueWrapper value = reader.apply(latest);
            if (latest == null || value == null) {
                return own;
            }
            own.retire().complete(latest.value());
            return new Hit(value.get());
        } catch (RuntimeException | Error failure) {
            own.retire().completeExceptionally(failure);
            throw failure;
        }
    }

    /** Call {@link Loads#runLoader}, and then {@link #end}. */
    final class Load implements Turn {
        private final String key;
        private final Entry placeholder;
        private final CompletableFuture<String> text = new CompletableFuture<>();

        private Load(String key, Entry placeholder) {
            this.key = key;
            this.placeholder = placeholder;
        }

        /**
         * Stores the value, or after a failure takes the placeholder away, and tells those who wait.
         *
         * @throws IllegalArgumentException if the value cannot be cached
         */
        void end(@Nullable Object value, @Nullable Throwable failure) {
            if (failure != null) {
                // A nested load may have run beside the one that the placeholder is for.
                if (equals(running.get(placeholder.id()))) {
                    replacePlaceholder(null);
                }
                retire().completeExceptionally(failure);
                return;
            }
            try {
                String encoded = values.encode(value);
                replacePlaceholder(entries.entryOf(encoded));
                retire().complete(encoded);
            } catch (RuntimeException | Error refused) {
                end(null, refused);
                throw refused;
            }
        }

        /** The caller has its result by now, and a placeholder that stays does no harm. */
        private void replacePlaceholder(@Nullable Entry entry) {
            try {
                if (entries.swap(key, placeholder, entry).done() && entry != null) {
                    puts.increment();
                }
            } catch (FleccException failure) {
                LOG.warn("Cache \"" + entries.name + "\" could not store the end of a load", failure);
            }
        }

        private CompletableFuture<String> retire() {
            running.remove(placeholder.id(), this);
            return text;
        }
    }
}
