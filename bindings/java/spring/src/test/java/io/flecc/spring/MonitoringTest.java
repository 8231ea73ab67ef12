package io.flecc.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flecc.Directory;
import io.flecc.FleccException;
import io.flecc.spring.Application.Service;
import io.micrometer.core.instrument.MeterRegistry;
import java.net.URI;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Objects;
import java.util.concurrent.Callable;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.springframework.boot.health.contributor.HealthIndicator;
import org.springframework.boot.health.contributor.Status;

/** What an operator sees: metrics, health, outages and shutdowns. */
class MonitoringTest {
    @Test
    void bootBindsTheStandardMeters() throws Exception {
        try (Directory directory = Fixture.patientDirectory().temporary();
                var instance = Application.start(directory.listen(0), "flecc.caches.books.capacity=2")) {
            Service service = instance.getBean(Service.class);
            for (int key = 0; key < 5; key++) {
                service.load("books", key, () -> "book");
            }
            service.load("books", 4, Fixture::notCalled);
            service.put("books", 4, "book");

            MeterRegistry meters = instance.getBean(MeterRegistry.class);
            assertThat(count(meters, "cache.gets", "result", "miss")).isEqualTo(5);
            assertThat(count(meters, "cache.gets", "result", "hit")).isEqualTo(1);
            assertThat(count(meters, "cache.puts")).isEqualTo(6);
            Fixture.until(() -> count(meters, "cache.evictions") == 3);
            Fixture.until(
                    () -> meters.get("cache.size").tag("cache", "books").gauge().value() == 2);
        }
    }

    private static long count(MeterRegistry meters, String name, String... tags) {
        return (long) meters.get(name)
                .tag("cache", "books")
                .tags(tags)
                .functionCounter()
                .count();
    }

    /** Repeats a step that a stall, or a port in brief use, may fail. */
    private static <T> T persist(Callable<T> step) {
        return Awaitility.await()
                .pollInSameThread()
                .dontCatchUncaughtExceptions()
                .atMost(Duration.ofMinutes(1))
                .ignoreExceptions()
                .until(step, Objects::nonNull);
    }

    @Test
    void anOutageFailsCallsAndHealthUntilTheDirectoryIsBack(@TempDir Path folder) throws Exception {
        Directory directory = Directory.open(folder);
        String url = directory.listen(0);
        try (directory;
                var patient = Application.start(url)) {
            Service service = patient.getBean(Service.class);
            HealthIndicator health = patient.getBean("fleccHealthIndicator", HealthIndicator.class);
            service.put("books", 1, "one");
            assertThat(service.load("books", 1, Fixture::notCalled)).isEqualTo("one");
            Fixture.until(() -> health.health().getStatus().equals(Status.UP));

            // The timeout that keeps the outage short also governs the steps before it.
            try (var hasty =
                    persist(() -> Application.start(url, "flecc.timeout=3s", "flecc.caches.books.capacity=5"))) {
                Service failing = hasty.getBean(Service.class);
                var load = persist(() -> new Fixture.SlowLoad(failing, "books", 2, () -> "two"));
                directory.close();
                Fixture.until(() -> health.health().getStatus().equals(Status.DOWN));

                var read = Fixture.run(() -> failing.load("books", 1, Fixture::notCalled));
                var unopened = Fixture.run(() -> failing.load("unlisted", 1, Fixture::notCalled));
                var eviction = Fixture.run(() -> Fixture.cache(hasty, "books").evictIfPresent(1));
                assertThat(load.end()).as("a load whose value cannot be stored").isEqualTo("two");
                assertThatThrownBy(read::get).hasCauseInstanceOf(FleccException.class);
                assertThatThrownBy(unopened::get).hasCauseInstanceOf(FleccException.class);
                assertThatThrownBy(eviction::get).hasCauseInstanceOf(FleccException.class);
            }

            try (Directory again = Directory.open(folder)) {
                persist(() -> again.listen(URI.create(url).getPort()));
                Fixture.until(() -> health.health().getStatus().equals(Status.UP));
                assertThat(service.load("books", 1, Fixture::notCalled)).isEqualTo("one");
                assertThat(service.load("books", 2, () -> "again")).isEqualTo("again");
            }
        }
    }

    @Test
    void anInstanceThatShutsDownLeavesNoGrantToWaitFor() throws Exception {
        try (Directory directory = Fixture.patientDirectory().temporary()) {
            String url = directory.listen(0);
            try (var leaving = Application.start(url)) {
                leaving.getBean(Service.class).put("books", 1, "one");
                assertThat(Fixture.cache(leaving, "books").get(1)).isNotNull();
            }
            try (var next = Application.start(url)) {
                assertThat(Fixture.cache(next, "books").evictIfPresent(1)).isTrue();
            }
        }
    }
}
