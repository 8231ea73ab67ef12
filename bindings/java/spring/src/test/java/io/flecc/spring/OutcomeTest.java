package io.flecc.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flecc.OutcomeUnknownException;
import io.flecc.testing.Link;
import io.flecc.testing.Link.Fault;
import org.junit.jupiter.api.Test;
import org.springframework.cache.Cache;

/** A change of several steps never denies the steps that it has made. */
class OutcomeTest extends Fixture {
    @Test
    void aWeakCacheThatIsClearedAndCannotRefreshItsCopySaysThatEntriesAreGone() throws Exception {
        try (Link link = new Link(url);
                var instance = Application.start(
                        link.url(),
                        "flecc.timeout=5s",
                        "flecc.caches.lagging.mode=weak",
                        "flecc.caches.lagging.max-staleness=1h")) {
            Cache cache = cache(instance, "lagging");
            cache.put("key", "old");
            // The call that clears and its answer pass, and the pull after them does not.
            link.plan(new Fault(2, false));
            assertThatThrownBy(cache::clear)
                    .isInstanceOf(OutcomeUnknownException.class)
                    .hasMessageContaining("pulling");
            link.heal();
            assertThat(storedKeys("lagging")).isEmpty();
        }
    }
}
