package io.flecc.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flecc.FleccClient;
import io.flecc.FleccException;
import io.micrometer.core.instrument.binder.MeterBinder;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.springframework.boot.autoconfigure.AutoConfiguration;
import org.springframework.boot.autoconfigure.AutoConfigurationPackages;
import org.springframework.boot.autoconfigure.condition.ConditionalOnBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.boot.cache.autoconfigure.CacheAutoConfiguration;
import org.springframework.boot.cache.metrics.CacheMeterBinderProvider;
import org.springframework.boot.context.properties.EnableConfigurationProperties;
import org.springframework.boot.health.autoconfigure.contributor.ConditionalOnEnabledHealthIndicator;
import org.springframework.boot.health.contributor.Health;
import org.springframework.boot.health.contributor.HealthIndicator;
import org.springframework.boot.io.ApplicationResourceLoader;
import org.springframework.cache.CacheManager;
import org.springframework.cache.interceptor.CacheAspectSupport;
import org.springframework.context.ApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.util.ClassUtils;

/**
 * Makes Flecc the cache provider of an application that has {@code @EnableCaching}, unless it has a {@link
 * CacheManager} of its own, or names another provider in {@code spring.cache.type}.
 */
@AutoConfiguration(before = CacheAutoConfiguration.class)
@ConditionalOnBean(CacheAspectSupport.class)
@ConditionalOnMissingBean(CacheManager.class)
@ConditionalOnProperty(name = "spring.cache.type", havingValue = "flecc", matchIfMissing = true)
@EnableConfigurationProperties(FleccProperties.class)
public final class FleccCacheAutoConfiguration {
    private static final String TRANSACTIONS =
            "org.springframework.transaction.support.TransactionSynchronizationManager";

    FleccCacheAutoConfiguration() {}

    @Bean
    @ConditionalOnMissingBean
    FleccClient fleccClient(FleccProperties properties) {
        FleccClient.Builder builder = FleccClient.builder().timeout(properties.timeout());
        if (properties.token() != null && !properties.token().isEmpty()) {
            builder.token(properties.token());
        }
        if (properties.caFile() != null) {
            builder.trustPem(read(properties.caFile()));
        }
        try {
            return builder.connect(properties.url());
        } catch (FleccException failure) {
            throw new IllegalStateException("cannot use the directory at flecc.url: " + failure.getMessage(), failure);
        }
    }

    private static String read(String caFile) {
        try {
            return ApplicationResourceLoader.get().getResource(caFile).getContentAsString(UTF_8);
        } catch (IOException failure) {
            throw new IllegalStateException("cannot read flecc.ca-file: " + failure, failure);
        }
    }

    @Bean
    FleccCacheManager cacheManager(FleccClient client, FleccProperties properties, ApplicationContext context) {
        if (properties.transactionAware() && !ClassUtils.isPresent(TRANSACTIONS, context.getClassLoader())) {
            throw new IllegalStateException(
                    "flecc.transaction-aware is set, but org.springframework:spring-tx is not on the class path");
        }
        String component = properties.component();
        if (component == null) {
            String application = context.getEnvironment().getProperty("spring.application.name", "");
            component = application.isEmpty() ? "caches" : application + "-caches";
        }
        List<String> packages = new ArrayList<>(properties.allowedPackages());
        if (AutoConfigurationPackages.has(context)) {
            packages.addAll(AutoConfigurationPackages.get(context));
        }
        Values values = new Values(new AllowedClasses(packages, context.getClassLoader()));
        return new FleccCacheManager(new Store(client, component, properties.timeout()), properties, values);
    }

    @Configuration(proxyBeanMethods = false)
    @ConditionalOnClass(MeterBinder.class)
    static class Metrics {
        @Bean
        CacheMeterBinderProvider<FleccCache> fleccCacheMeterBinderProvider() {
            return new CacheMeters.Provider();
        }
    }

    @Configuration(proxyBeanMethods = false)
    @ConditionalOnClass(HealthIndicator.class)
    static class HealthCheck {
        @Bean
        @ConditionalOnEnabledHealthIndicator("flecc")
        @ConditionalOnMissingBean(name = "fleccHealthIndicator")
        HealthIndicator fleccHealthIndicator(FleccCacheManager manager) {
            Store store = manager.store;
            return () -> (store.isConnected() ? Health.up() : Health.down())
                    .withDetail("component", store.component)
                    .build();
        }
    }
}
