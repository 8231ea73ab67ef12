package io.flecc.spring;

import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tag;
import io.micrometer.core.instrument.binder.MeterBinder;
import io.micrometer.core.instrument.binder.cache.CacheMeterBinder;
import org.springframework.boot.cache.metrics.CacheMeterBinderProvider;

/** Micrometer's standard meters for one cache. Reading them never waits for the directory. */
final class CacheMeters extends CacheMeterBinder<FleccCache> {
    /** A class, since Boot finds the caches that a provider takes from its type argument. */
    static final class Provider implements CacheMeterBinderProvider<FleccCache> {
        @Override
        public MeterBinder getMeterBinder(FleccCache cache, Iterable<Tag> tags) {
            return new CacheMeters(cache, tags);
        }
    }

    private final FleccCache cache;

    private CacheMeters(FleccCache cache, Iterable<Tag> tags) {
        super(cache, cache.getName(), tags);
        this.cache = cache;
    }

    @Override
    protected Long size() {
        return cache.entries.inHand();
    }

    @Override
    protected long hitCount() {
        return cache.hits.sum();
    }

    @Override
    protected Long missCount() {
        return cache.misses.sum();
    }

    @Override
    protected Long evictionCount() {
        return cache.entries.evictions.sum();
    }

    @Override
    protected long putCount() {
        return cache.puts.sum();
    }

    @Override
    protected void bindImplementationSpecificMetrics(MeterRegistry registry) {}
}
