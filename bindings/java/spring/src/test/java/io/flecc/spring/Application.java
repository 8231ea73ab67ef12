package io.flecc.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.cache.CacheManager;
import org.springframework.cache.annotation.CacheConfig;
import org.springframework.cache.annotation.CacheEvict;
import org.springframework.cache.annotation.CachePut;
import org.springframework.cache.annotation.Cacheable;
import org.springframework.cache.annotation.EnableCaching;
import org.springframework.cache.interceptor.CacheOperationInvocationContext;
import org.springframework.cache.interceptor.CacheResolver;
import org.springframework.cache.interceptor.SimpleCacheResolver;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;

/** The application of which the tests run instances. */
@Configuration(proxyBeanMethods = false)
@EnableAutoConfiguration
@EnableCaching
class Application {
    /** Cached methods whose callers say which cache to use, and what the method does. */
    @CacheConfig(cacheResolver = "byFirstArgument")
    static class Service {
        @Cacheable(key = "#key", sync = true)
        Object load(String cache, Object key, Callable<?> body) throws Exception {
            return body.call();
        }

        @Cacheable(key = "#key")
        Object loadWithoutSync(String cache, Object key, Callable<?> body) throws Exception {
            return body.call();
        }

        @Cacheable(key = "#key", sync = true)
        Optional<String> find(String cache, Object key, Optional<String> result) {
            return result;
        }

        @Cacheable(key = "#key", sync = true)
        CompletableFuture<String> loadLater(String cache, Object key, Supplier<CompletableFuture<String>> body) {
            return body.get();
        }

        @Cacheable(key = "#key")
        CompletableFuture<String> loadLaterWithoutSync(String cache, Object key, String result) {
            return CompletableFuture.completedFuture(result);
        }

        @CachePut(key = "#key")
        Object put(String cache, Object key, Object value) {
            return value;
        }

        @CacheEvict(key = "#key")
        void evict(String cache, Object key) {}

        @CacheEvict(allEntries = true)
        void evictAll(String cache) {}
    }

    @Bean
    Service service() {
        return new Service();
    }

    @Bean
    CacheResolver byFirstArgument(CacheManager manager) {
        return new SimpleCacheResolver(manager) {
            @Override
            protected Collection<String> getCacheNames(CacheOperationInvocationContext<?> context) {
                return List.of((String) context.getArgs()[0]);
            }
        };
    }

    static ConfigurableApplicationContext start(String url, String... settings) {
        return new SpringApplicationBuilder(Application.class)
                .properties(
                        "flecc.url=" + url, Fixture.PATIENCE, "spring.main.banner-mode=off", "logging.level.root=warn")
                .properties(settings)
                .run();
    }

    /** Runs an instance that answers each key on its input with what the strong cache has for it. */
    public static void main(String[] arguments) throws Exception {
        try (var context = start(arguments[0], "logging.level.root=off");
                var keys = new BufferedReader(new InputStreamReader(System.in, UTF_8))) {
            for (String key = keys.readLine(); key != null; key = keys.readLine()) {
                System.out.println(context.getBean(Service.class).load("strong", key, () -> "loaded"));
            }
        }
    }
}
