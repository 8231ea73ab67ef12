package io.flecc.spring;

import static java.util.Objects.requireNonNull;

import io.flecc.FleccException;
import io.flecc.FleccMap;
import io.flecc.NotCommittedException;
import io.flecc.OutcomeUnknownException;
import io.flecc.ViewBuilder;
import io.flecc.spring.FleccProperties.CacheSettings;
import io.flecc.spring.Store.Put;
import io.flecc.spring.Store.Swap;
import io.flecc.spring.Store.Swapped;
import java.time.Duration;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.BooleanSupplier;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.jspecify.annotations.Nullable;

/** One cache's entries: read through a bounded map, changed at the directory, and swept once they have expired. */
final class Entries {
    private static final Log LOG = LogFactory.getLog(Entries.class);
    private static final long LEAST_SWEEP_INTERVAL_MILLIS = 1_000;

    /** Not the time to live, or a slower load would lose its placeholder to the next caller, and never be stored. */
    private static final Duration PLACEHOLDER_LIFETIME = Duration.ofHours(1);

    final String name;
    final LongAdder evictions = new LongAdder();
    private final Store store;
    private final String prefix;
    private final CacheSettings settings;
    private final Executor background;
    private final AtomicReference<@Nullable FleccMap<String, Entry>> opened = new AtomicReference<>();
    private final AtomicLong nextSweep = new AtomicLong();

    Entries(Store store, String name, CacheSettings settings, Executor background) {
        this.store = store;
        this.name = name;
        this.prefix = Keys.prefixOf(name);
        this.settings = settings;
        this.background = background;
    }

    /**
     * Opens on first use, where a failure reaches the application's error handler. Callers do not take turns at that,
     * or each would add its timeout to the next one's while the directory is down.
     */
    FleccMap<String, Entry> map() {
        if (opened.get() == null) {
            FleccMap<String, Entry> map = store.openMap(prefix, this::configure);
            if (!opened.compareAndSet(null, map)) {
                map.close();
            }
        }
        return requireNonNull(opened.get());
    }

    private void configure(ViewBuilder view) {
        view.name("cache " + name)
                .mode(requireNonNull(settings.mode()))
                .capacity(requireNonNull(settings.capacity()))
                .onEvict((property, key) -> evictions.increment());
        if (settings.isWeak()) {
            view.maxStaleness(requireNonNull(settings.maxStaleness()));
        }
    }

    long inHand() {
        FleccMap<String, Entry> map = opened.get();
        return map == null ? 0 : map.status().items();
    }

    String keyOf(Object key) {
        return prefix + Keys.encode(key);
    }

    Entry newPlaceholder() {
        return Entry.of(null, fromNow(PLACEHOLDER_LIFETIME.toMillis()));
    }

    /** A new entry that lives from now. */
    Entry entryOf(String value) {
        Duration timeToLive = settings.timeToLive();
        return Entry.of(value, timeToLive == null ? Entry.NEVER : fromNow(TimeUnit.MILLISECONDS.convert(timeToLive)));
    }

    private static long fromNow(long millis) {
        long now = System.currentTimeMillis();
        return now + Math.min(millis, Entry.NEVER - now);
    }

    @Nullable
    Entry get(String key) {
        return map().get(key);
    }

    void put(String key, Entry entry) {
        despiteInterrupts(() -> replace(key, entry));
        sweepIfDue();
    }

    /** Removes a value or a placeholder, and says whether it was a live value. */
    boolean remove(String key) {
        return despiteInterrupts(() -> {
            boolean removed = replace(key, null);
            // A view learns only what its call changed, and another instance may have removed the entry first.
            if (!removed && settings.isWeak()) {
                pullAfterRemoval(() -> get(key) != null);
            }
            return removed;
        });
    }

    private boolean replace(String key, @Nullable Entry entry) {
        return map().call(Store.PUT, key, new Put(entry, System.currentTimeMillis()), Boolean.class);
    }

    /** Replaces the expected entry, or absence, if that is still there. */
    Swapped swap(String key, @Nullable Entry expected, @Nullable Entry entry) {
        Swap swap = new Swap(expected == null ? null : expected.id(), entry);
        Swapped swapped = map().call(Store.SWAP, key, swap, Swapped.class);
        sweepIfDue();
        return swapped;
    }

    /** Removes every value and placeholder, and says whether there was any. */
    boolean clear() {
        return despiteInterrupts(() -> {
            boolean any = store.purge(prefix, null);
            pullAfterRemoval(settings::isWeak);
            return any;
        });
    }

    private void pullAfterRemoval(BooleanSupplier isNeeded) {
        try {
            if (isNeeded.getAsBoolean()) {
                map().pull();
            }
        } catch (NotCommittedException failure) {
            throw Store.afterRemoval(failure);
        }
    }

    /**
     * Makes a change that is safe to repeat, and leaves an interrupt for the caller's next wait. The application's data
     * has changed by now, so giving up would leave the old entry for good.
     */
    private static boolean despiteInterrupts(BooleanSupplier change) {
        boolean interrupted = Thread.interrupted();
        OutcomeUnknownException doubt = null;
        try {
            while (true) {
                try {
                    return change.getAsBoolean();
                } catch (FleccException failure) {
                    // An attempt that changes nothing does not undo an earlier one that may have.
                    if (failure instanceof OutcomeUnknownException unknown) {
                        doubt = unknown;
                    } else if (doubt != null) {
                        doubt.addSuppressed(failure);
                    }
                    if (!Thread.interrupted()) {
                        throw doubt != null ? doubt : failure;
                    }
                    interrupted = true;
                }
            }
        } finally {
            if (interrupted) {
                Thread.currentThread().interrupt();
            }
        }
    }

    /** Writes set sweeps off, and no timer does: a cache that nobody writes cannot grow. */
    private void sweepIfDue() {
        Duration timeToLive = settings.timeToLive();
        long due = nextSweep.get();
        if (timeToLive != null && due <= System.currentTimeMillis()) {
            long next = fromNow(Math.max(TimeUnit.MILLISECONDS.convert(timeToLive), LEAST_SWEEP_INTERVAL_MILLIS));
            if (nextSweep.compareAndSet(due, next)) {
                background.execute(() -> sweep(next));
            }
        }
    }

    /** A sweep recalls all grants on the cache, so a marker lets only one instance sweep in each interval. */
    private void sweep(long next) {
        String key = Keys.sweepMarkerOf(name);
        Entry marker = Entry.of(null, next);
        try {
            Swapped turn = store.swap(key, new Swap(null, marker));
            Entry last = turn.found();
            if (last != null && last.hasExpired()) {
                turn = store.swap(key, new Swap(last.id(), marker));
            }
            if (turn.done()) {
                store.purge(prefix, System.currentTimeMillis());
            }
        } catch (FleccException failure) {
            if (store.isConnected()) {
                LOG.warn("Expired entries of cache \"" + name + "\" stay until its next sweep", failure);
            }
        }
    }
}
