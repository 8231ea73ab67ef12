package io.flecc.spring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flecc.ComponentSpec;
import io.flecc.Directory;
import io.flecc.FleccClient;
import io.flecc.FleccException;
import io.flecc.FleccMap;
import io.flecc.KeyType;
import io.flecc.Mode;
import io.flecc.Rights;
import io.flecc.ServerSettings;
import io.flecc.Token;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.springframework.boot.autoconfigure.AutoConfigurations;
import org.springframework.boot.cache.autoconfigure.CacheAutoConfiguration;
import org.springframework.boot.health.contributor.HealthIndicator;
import org.springframework.boot.test.context.FilteredClassLoader;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.cache.annotation.EnableCaching;
import org.springframework.cache.concurrent.ConcurrentMapCacheManager;
import org.springframework.core.io.ClassPathResource;

/** What the settings and the application's own beans do to its start. */
class ConfigurationTest {
    private static final String CERTIFY = "openssl req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt"
            + " -subj /CN=flecc -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";

    @EnableCaching
    static class Caching {}

    private final Directory directory = Fixture.patientDirectory().temporary();
    private final ApplicationContextRunner withoutCaching = new ApplicationContextRunner()
            .withConfiguration(AutoConfigurations.of(FleccCacheAutoConfiguration.class, CacheAutoConfiguration.class))
            .withPropertyValues("flecc.url=" + directory.listen(0), Fixture.PATIENCE);
    private final ApplicationContextRunner application = withoutCaching.withUserConfiguration(Caching.class);

    @AfterEach
    void stop() {
        directory.close();
    }

    private static void assertFails(ApplicationContextRunner application, String message) {
        application.run(context -> assertThat(context).getFailure().hasStackTraceContaining(message));
    }

    @ParameterizedTest
    @CsvSource({
        "flecc.caches.books.capcity=5, [flecc.caches.books.capcity] were left unbound",
        "flecc.tiemout=5s, [flecc.tiemout] were left unbound",
        "flecc.server=elsewhere, [flecc.server] were left unbound",
        "flecc.caches.books.mode=strnog, flecc.caches.books.mode",
        "flecc.caches.books.max-staleness=5s, 'flecc.caches.books.max-staleness is set, but the cache is strong'",
        "flecc.defaults.max-staleness=5s, no cache's mode is weak",
        "flecc.caches.books.capacity=0, flecc.caches.books.capacity must be at least 1",
        "flecc.defaults.time-to-live=0s, flecc.defaults.time-to-live must be at least 1ms",
        "flecc.allowed-packages=com.example.*, not a package's name",
        "flecc.ca-file=server.crt, flecc.url does not use TLS",
        "flecc.url=nonsense, cannot use the directory at flecc.url",
    })
    void aBadSettingStopsTheStartAndIsNamed(String setting, String message) {
        assertFails(application.withPropertyValues(setting), message);
    }

    @Test
    void transactionAwarenessWithoutSpringTxStopsTheStart() {
        assertFails(
                application
                        .withClassLoader(new FilteredClassLoader("org.springframework.transaction"))
                        .withPropertyValues("flecc.transaction-aware=true"),
                "flecc.transaction-aware is set, but org.springframework:spring-tx is not on the class path");
    }

    @Test
    void aComponentWithOtherDataIsLeftAlone() {
        directory.define("bank", ComponentSpec.of("accounts", KeyType.INTEGER));
        assertFails(application.withPropertyValues("flecc.component=bank"), "cannot declare flecc.component \"bank\"");
    }

    @Test
    void aCacheTakesItsOwnSettingsThenTheDefaultsAndAWeakOneConverges() {
        application
                .withPropertyValues("flecc.defaults.mode=weak", "flecc.caches.seats.mode=strong")
                .run(context -> {
                    assertThat(modeOf(Fixture.cache(context, "seats"))).isEqualTo(Mode.STRONG);
                    Cache unlisted = Fixture.cache(context, "unlisted");
                    assertThat(modeOf(unlisted)).isEqualTo(Mode.WEAK);
                    assertThat(unlisted.get(1)).isNull();
                    application.run(other -> Fixture.cache(other, "unlisted").put(1, "new"));
                    Fixture.until(() -> unlisted.get(1) != null);
                });
    }

    private static Mode modeOf(Cache cache) {
        return ((FleccMap<?, ?>) cache.getNativeCache()).status().mode();
    }

    @Test
    void unlistedCachesCanBeRefused() {
        application
                .withPropertyValues("flecc.allow-unlisted=false", "flecc.caches.books=")
                .run(context -> {
                    assertThat(Fixture.cache(context, "boks")).isNull();
                    assertThat(context.getBean(CacheManager.class).getCacheNames())
                            .containsExactly("books");
                });
    }

    @Test
    void versionsWithDifferentCachesMayStartAtOnce() throws Exception {
        var starts = List.of("old", "new", "newer").stream()
                .map(name -> Fixture.run(() -> application
                        .withPropertyValues("flecc.caches." + name + ".capacity=5")
                        .run(context -> Fixture.cache(context, name).put(1, name))))
                .toList();
        for (var start : starts) {
            start.get();
        }
        application.run(context ->
                assertThat(Fixture.cache(context, "old").get(1, String.class)).isEqualTo("old"));
    }

    @Test
    void anotherPackageCanBeAllowed() {
        var value = new EncodingTest.Isbn("1");
        application.run(context -> assertThatThrownBy(
                        () -> Fixture.cache(context, "books").put(1, value))
                .hasMessageContaining("flecc.allowed-packages"));
        application.withPropertyValues("flecc.allowed-packages=io.flecc").run(context -> {
            Fixture.cache(context, "books").put(1, value);
            assertThat(Fixture.cache(context, "books").get(1).get()).isEqualTo(value);
        });
    }

    @Test
    void itStandsBackForAnotherProviderOrNone() {
        List.of(
                        withoutCaching,
                        application.withBean(CacheManager.class, ConcurrentMapCacheManager::new),
                        application.withPropertyValues("spring.cache.type=none"))
                .forEach(own -> own.run(context -> assertThat(context)
                        .doesNotHaveBean(FleccCacheManager.class)
                        .doesNotHaveBean(FleccClient.class)
                        .doesNotHaveBean(HealthIndicator.class)));
    }

    @Test
    void itUsesTheApplicationsOwnClientAndClosesOnlyItsOwnViews() {
        try (FleccClient own =
                FleccClient.builder().timeout(Duration.ofMinutes(2)).embedded(directory)) {
            Cache[] cache = new Cache[1];
            application
                    .withPropertyValues("flecc.url=unused")
                    .withBean(FleccClient.class, () -> own, bean -> bean.setDestroyMethodName(""))
                    .run(context -> {
                        cache[0] = Fixture.cache(context, "books");
                        cache[0].put(1, "one");
                    });
            assertThatThrownBy(() -> cache[0].get(1))
                    .isInstanceOf(FleccException.class)
                    .hasMessageContaining("closed");
            assertThat(own.map("caches", "entries", String.class, Entry.class)).hasSize(1);
        }
    }

    @Test
    void overTlsAnAdminCreatesTheComponentAndAWriterUsesIt(@TempDir Path folder) throws Exception {
        assertThat(new ProcessBuilder(CERTIFY.split(" ", -1))
                        .directory(folder.toFile())
                        .start()
                        .waitFor())
                .isZero();
        Path certificate = folder.resolve("server.crt");
        ServerSettings settings = new ServerSettings()
                .token(Token.of("admin", "the-admins-own-secret").allowAll(Rights.ADMIN))
                .token(Token.of("writer", "the-writers-own-secret").allow("caches", Rights.WRITE))
                .tls(certificate, folder.resolve("server.key"));
        String url = directory.listen(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), settings);
        var guarded = application.withPropertyValues("flecc.url=" + url, "flecc.ca-file=" + certificate);
        var writer = guarded.withPropertyValues("flecc.token=the-writers-own-secret");

        assertFails(guarded, "token");
        assertFails(guarded.withPropertyValues("flecc.ca-file=" + folder.resolve("none")), "cannot read flecc.ca-file");
        assertFails(writer, "cannot declare flecc.component");
        guarded.withPropertyValues("flecc.token=the-admins-own-secret")
                .run(context -> Fixture.cache(context, "books").put(1, "one"));
        writer.run(context -> {
            assertThat(Fixture.cache(context, "books").evictIfPresent(1)).isTrue();
            assertThat(context.getBean(FleccProperties.class).toString()).doesNotContain("secret");
        });
    }

    @Test
    void theSettingsClassesAreNoPartOfTheApi() {
        assertThat(FleccProperties.class).isPackagePrivate();
        assertThat(FleccProperties.CacheSettings.class).isPackagePrivate();
    }

    @Test
    void idesAreToldOfTheSettings() throws Exception {
        assertThat(new ClassPathResource("META-INF/spring-configuration-metadata.json").getContentAsString(UTF_8))
                .contains("flecc.ca-file", "flecc.defaults.max-staleness", "flecc.caches", "Secret of a bearer token.");
    }
}
