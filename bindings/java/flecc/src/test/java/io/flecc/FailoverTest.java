package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import java.net.URI;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A client with several addresses. */
class FailoverTest extends Fixture {
    @Test
    void aViewAndItsUnpushedChangesMoveToTheAddressThatServes(@TempDir Path folder) {
        String spare;
        try (Directory placeholder = Directory.temporary()) {
            spare = placeholder.listen(0);
        }
        Directory first = Directory.open(folder);
        try (first;
                FleccClient survivor = FleccClient.connect(spare + ", " + first.listen(0))) {
            survivor.define("shop", SHOP);
            FleccMap<Long, Long> stock = stockView(survivor).mode(Mode.WEAK).openMap(Long.class, Long.class);
            stock.put(1L, 5L);
            first.close();
            try (Directory second = Directory.open(folder);
                    FleccClient reader = FleccClient.embedded(second)) {
                second.listen(URI.create(spare).getPort());
                stock.push();
                assertThat(stock(reader).get(1L)).isEqualTo(5L);
            }
        }
    }
}
