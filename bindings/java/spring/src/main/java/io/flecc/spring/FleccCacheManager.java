package io.flecc.spring;

import io.flecc.FleccException;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.SynchronousQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.jspecify.annotations.Nullable;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.scheduling.concurrent.CustomizableThreadFactory;

/** An instance's caches, which share one connection. */
final class FleccCacheManager implements CacheManager, AutoCloseable {
    private static final Log LOG = LogFactory.getLog(FleccCacheManager.class);
    private static final int MOST_THREADS = 256;

    final Store store;
    private final FleccProperties properties;
    private final Values values;
    private final Map<String, FleccCache> caches = new ConcurrentHashMap<>();
    private final ExecutorService background = pool();

    /** Opens the listed caches, so that whatever is wrong with them stops the application's start. */
    FleccCacheManager(Store store, FleccProperties properties, Values values) {
        this.store = store;
        this.properties = properties;
        this.values = values;
        try {
            properties.caches().keySet().forEach(name -> cache(name).entries.map());
        } catch (RuntimeException failure) {
            store.close();
            throw failure;
        }
    }

    /** It has no queue, in which a task could wait behind the loader that needs its result. */
    private static ExecutorService pool() {
        CustomizableThreadFactory threads = new CustomizableThreadFactory("flecc-cache-");
        threads.setDaemon(true);
        return new ThreadPoolExecutor(
                0, MOST_THREADS, 1, TimeUnit.MINUTES, new SynchronousQueue<>(), threads, (task, full) -> task.run());
    }

    private FleccCache cache(String name) {
        return caches.computeIfAbsent(
                name,
                same -> new FleccCache(
                        new Entries(store, name, properties.settingsOf(name), background), values, background));
    }

    @Override
    public @Nullable Cache getCache(String name) {
        Cache known = caches.get(name);
        Cache cache = known != null || !properties.allowUnlisted() ? known : cache(name);
        return cache != null && properties.transactionAware() ? new TransactionalCache(cache, this::cleanUp) : cache;
    }

    /** In an outage, a transaction would hold its connection for one timeout after another. */
    private void cleanUp(Runnable eviction) {
        Executor executor = store.isConnected() ? Runnable::run : background;
        executor.execute(() -> {
            try {
                eviction.run();
            } catch (FleccException failure) {
                LOG.error("An eviction at the end of a transaction has failed, so an old entry may stay", failure);
            }
        });
    }

    @Override
    public Collection<String> getCacheNames() {
        return List.copyOf(caches.keySet());
    }

    /** Gives the grants back, so that no other instance waits for this one's lease to end. */
    @Override
    public void close() {
        background.shutdown();
        store.close();
    }
}
