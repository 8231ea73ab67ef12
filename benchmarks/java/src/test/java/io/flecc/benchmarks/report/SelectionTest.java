package io.flecc.benchmarks.report;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import org.junit.jupiter.api.Test;

class SelectionTest {
    @Test
    void theQuickRunHasTheRowsOfEveryTarget() {
        assertThat(Comparison.ALL)
                .filteredOn(comparison -> comparison.target() != null)
                .flatExtracting(Comparison::rows)
                .isNotEmpty()
                .isSubsetOf(Selection.quick());
    }

    @Test
    void ratiosSetUpsAndRowsCombineInTheOrderOfRunning() {
        assertThat(Selection.of("caffeine,update_vs_script,hot/flecc,update/flecc"))
                .extracting(Row::id)
                .containsExactly("hot/flecc", "update/flecc", "update/redis", "read/caffeine", "read_two/caffeine");
    }

    @Test
    void aRowThatIsNotRunIsRefusedWithTheChoices() {
        assertThatIllegalArgumentException()
                .isThrownBy(() -> Selection.of("hot,hot/caffeine"))
                .withMessageContainingAll("'hot/caffeine'", "hot_vs_lock");
    }
}
