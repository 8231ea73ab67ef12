package io.flecc.benchmarks.report;

import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;

import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class LastWritesTest {
    private final List<LastWrites> clients = List.of(new LastWrites(), new LastWrites(), new LastWrites());

    @BeforeEach
    void write() {
        clients.get(0).note("key", "field", "loaded", 0, 10);
        clients.get(1).note("key", "field", "early", 11, 15);
        clients.get(1).note("key", "field", "one", 20, 40);
        clients.get(2).note("key", "field", "other", 30, 50);
    }

    private void check(Map<String, String> found) {
        LastWrites.check(clients, "key", found);
    }

    @Test
    void eitherOfTwoOverlappingWritesMayBeLast() {
        for (String value : List.of("one", "other")) {
            assertThatCode(() -> check(Map.of("field", value))).doesNotThrowAnyException();
        }
    }

    @Test
    void aValueThatWasWrittenOverOrNeverWrittenIsWrong() {
        for (String value : List.of("loaded", "early", "invented")) {
            assertThatIllegalStateException().isThrownBy(() -> check(Map.of("field", value)));
        }
    }

    @Test
    void aMissingOrAnExtraFieldIsWrong() {
        assertThatIllegalStateException().isThrownBy(() -> check(Map.of()));
        assertThatIllegalStateException().isThrownBy(() -> check(Map.of("field", "one", "extra", "")));
    }
}
