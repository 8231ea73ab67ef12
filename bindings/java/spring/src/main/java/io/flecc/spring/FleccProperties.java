package io.flecc.spring;

import io.flecc.Mode;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.springframework.boot.context.properties.ConfigurationProperties;
import org.springframework.boot.context.properties.bind.DefaultValue;

/**
 * The settings under {@code flecc}. One that is misspelt, or contradicts another, stops the application's start.
 *
 * @param url URL of the directory, or those of its nodes with commas between them.
 * @param token Secret of a bearer token.
 * @param caFile PEM file with certificates to trust beside the system's: a path, or a "classpath:" location.
 * @param timeout How long a call may wait for the directory.
 * @param component Component that holds the caches. Instances that name the same one share them. By default the
 *     application's name followed by "-caches", or "caches" if it has none.
 * @param allowedPackages Packages whose classes may be in cached values, beside the application's own. Each includes
 *     its subpackages.
 * @param allowUnlisted Whether a cache that is not listed is created on first use, with the defaults.
 * @param transactionAware Whether puts and evictions inside a transaction wait for its commit. Needs spring-tx.
 * @param defaults Settings of every cache that does not have its own.
 * @param caches Settings by the name of the cache.
 */
@ConfigurationProperties(prefix = "flecc", ignoreUnknownFields = false)
record FleccProperties(
        @DefaultValue("http://127.0.0.1:7420") String url,
        @Nullable String token,
        @Nullable String caFile,
        @DefaultValue("15s") Duration timeout,
        @Nullable String component,
        @DefaultValue List<String> allowedPackages,
        @DefaultValue("true") boolean allowUnlisted,
        @DefaultValue("false") boolean transactionAware,
        @DefaultValue CacheSettings defaults,
        @DefaultValue Map<String, CacheSettings> caches) {

    private static final CacheSettings BUILT_IN = new CacheSettings(Mode.STRONG, 10_000, Duration.ofSeconds(1), null);

    /** Checks the settings against each other. */
    FleccProperties {
        requirePositive("flecc.timeout", timeout);
        require(
                caFile == null || url.contains("https://") || url.contains("wss://"),
                "flecc.ca-file is set, but flecc.url does not use TLS: begin it with https://");
        require(component == null || !component.isBlank(), "flecc.component is empty");
        for (String name : allowedPackages) {
            require(
                    name.matches("[^.*\\s]+(\\.[^.*\\s]+)*"),
                    "flecc.allowed-packages has \"" + name + "\", which is not a package's name such as com.example");
        }
        defaults.check("flecc.defaults");
        boolean anyWeak = defaults.isWeak();
        for (Map.Entry<String, CacheSettings> cache : caches.entrySet()) {
            String path = "flecc.caches." + cache.getKey();
            cache.getValue().check(path);
            boolean weak = cache.getValue().over(defaults).isWeak();
            require(
                    weak || cache.getValue().maxStaleness() == null,
                    path + ".max-staleness is set, but the cache is strong, so never stale: set its mode to weak");
            anyWeak |= weak;
        }
        require(
                anyWeak || defaults.maxStaleness() == null,
                "flecc.defaults.max-staleness is set, but no cache's mode is weak");
    }

    /** A cache's settings, in which only the time to live may be null. */
    CacheSettings settingsOf(String cache) {
        return caches.getOrDefault(cache, defaults).over(defaults).over(BUILT_IN);
    }

    /** Leaves the token out. */
    @Override
    public String toString() {
        return "FleccProperties[url=" + url + ", component=" + component + ", caches=" + caches + "]";
    }

    private static void require(boolean condition, String otherwise) {
        if (!condition) {
            throw new IllegalArgumentException(otherwise);
        }
    }

    private static void requirePositive(String path, @Nullable Duration time) {
        require(time == null || time.compareTo(Duration.ofMillis(1)) >= 0, path + " must be at least 1ms");
    }

    /**
     * The settings of one cache, or the defaults. Null is a setting that is not given.
     *
     * @param mode Whether reads are never stale (strong, the default), or stale within a bound (weak).
     * @param capacity Most entries that one instance holds in memory. By default 10,000.
     * @param maxStaleness How long a weak cache may serve an entry after another instance has replaced or evicted it.
     *     By default 1s.
     * @param timeToLive How long an entry lasts after it is written. By default until it is evicted.
     */
    record CacheSettings(
            @Nullable Mode mode,
            @Nullable Integer capacity,
            @Nullable Duration maxStaleness,
            @Nullable Duration timeToLive) {

        boolean isWeak() {
            return mode == Mode.WEAK;
        }

        private void check(String path) {
            require(capacity == null || capacity >= 1, path + ".capacity must be at least 1");
            requirePositive(path + ".max-staleness", maxStaleness);
            requirePositive(path + ".time-to-live", timeToLive);
        }

        private CacheSettings over(CacheSettings others) {
            return new CacheSettings(
                    mode != null ? mode : others.mode,
                    capacity != null ? capacity : others.capacity,
                    maxStaleness != null ? maxStaleness : others.maxStaleness,
                    timeToLive != null ? timeToLive : others.timeToLive);
        }
    }
}
