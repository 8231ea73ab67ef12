package io.flecc.benchmarks.report;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class ResultsTest {
    private final Results results = new Results("a \"quoted\"\nmachine");

    private void measure(Row row, double rate) {
        results.add(new Figures(row, List.of(rate), 1, 2, 3));
    }

    /** Every row runs at 100 a second, but for these. */
    private void measureAll(Map<String, Integer> rates) {
        assertThat(Row.all()).extracting(Row::id).containsAll(rates.keySet());
        Row.all().forEach(row -> measure(row, rates.getOrDefault(row.id(), 100)));
    }

    private JsonNode json() throws Exception {
        return new ObjectMapper().readTree(results.json());
    }

    private double number(String pointer) throws Exception {
        return json().requiredAt(pointer).asDouble();
    }

    @Test
    void aFullRunIsOneLineThatOpensWithEveryRatioThatHasATarget() throws Exception {
        measureAll(Map.of());
        assertThat(results.json()).startsWith("{\"ratios\":{").hasLineCount(1);
        assertThat(json().get("ratios").fieldNames())
                .toIterable()
                .containsExactly(
                        "read_vs_fresh",
                        "read_vs_near_cache",
                        "update_vs_lock",
                        "update_vs_script",
                        "deferred_vs_script",
                        "hot_vs_lock",
                        "hot_vs_script",
                        "ycsb_b",
                        "ycsb_c");
    }

    @Test
    void theRivalIsTheFastestPeerThatQualifies() throws Exception {
        measureAll(Map.of("read/flecc", 60_000, "read/hazelcast", 200, "read/redisson_cache", 900));
        assertThat(number("/ratios/read_vs_fresh")).isEqualTo(300);
        assertThat(json().at("/against/read_vs_fresh").asText()).isEqualTo("read/hazelcast");
    }

    @Test
    void theLockIsTheFastestOfThoseTried() throws Exception {
        measureAll(Map.of("hot/redisson_lock", 400, "hot/redis", 5000));
        assertThat(number("/ratios/hot_vs_lock")).isEqualTo(0.25);
    }

    @Test
    void theWorseOfOneAndTwoThreadsCounts() throws Exception {
        measureAll(Map.of("read/flecc", 300, "read_two/hazelcast_cache", 200));
        assertThat(number("/ratios/read_vs_near_cache")).isEqualTo(0.5);
    }

    @Test
    void aPeerWithoutPersistenceCountsForReadsAndIsShownBesideWrites() throws Exception {
        measureAll(Map.of("ycsb_b/hazelcast", 400, "ycsb_c/hazelcast", 400));
        assertThat(number("/ratios/ycsb_b")).isEqualTo(1);
        assertThat(number("/other_ratios/ycsb_b_vs_any_durability")).isEqualTo(0.25);
        assertThat(number("/ratios/ycsb_c")).isEqualTo(0.25);
    }

    @Test
    void aRatioIsLeftOutWhileARivalHasNoFigure() throws Exception {
        List.of(Setup.FLECC, Setup.REDIS, Setup.REDIS_LOCK).forEach(setup -> measure(new Row(Job.UPDATE, setup), 5));
        assertThat(json().get("ratios").fieldNames()).toIterable().containsExactly("update_vs_script");
    }

    @Test
    void aMissIsReportedWithoutFailingAndNeverRoundsUpToItsTarget() throws Exception {
        measure(new Row(Job.UPDATE, Setup.FLECC), 9999);
        measure(new Row(Job.UPDATE, Setup.REDIS), 10_000);
        assertThat(json().get("missed").toString()).isEqualTo("[\"update_vs_script\"]");
        assertThat(Markdown.of(results)).contains("| 0.999 | 1 | **missed** |");
        assertThat(results.failed()).isFalse();
    }

    @Test
    void passesPoolTheirRoundsAndKeepTheWorstCall() throws Exception {
        Row row = new Row(Job.HOT, Setup.FLECC);
        results.add(new Figures(row, List.of(90.0, 10.0, 30.0), 1, 10, 700));
        results.add(new Figures(row, List.of(50.0), 3, 30, 100));
        JsonNode pooled = json().get("rows").get("hot/flecc");
        assertThat(pooled.toString())
                .isEqualTo("{\"median_per_second\":40.0,\"spread\":2.0,\"rounds\":4,"
                        + "\"p50_nanos\":2.0,\"p99_nanos\":20.0,\"worst_nanos\":700.0}");
    }

    @Test
    void aStaleReadFailsTheRunOnlyWhereNoneIsPromised() throws Exception {
        results.add(new Staleness(Setup.HAZELCAST_CACHE, 5, 100, 7));
        results.add(new Staleness(Setup.HAZELCAST_CACHE, 5, 100, 1));
        results.add(new Staleness(Setup.FLECC, 5, 100, 0));
        assertThat(number("/stale_reads/hazelcast_cache/stale")).isEqualTo(8);
        assertThat(Markdown.of(results)).contains("| Hazelcast near cache | 10 | 200 | 8 | 4% |");
        assertThat(results.failed()).isFalse();

        results.add(new Staleness(Setup.FLECC, 5, 100, 1));
        assertThat(results.failed()).isTrue();
    }

    @Test
    void figuresHaveThreeDigitsAndAUnit() {
        assertThat(Markdown.number(23_456_789)).isEqualTo("23,500,000");
        assertThat(Markdown.number(0.04567)).isEqualTo("0.0457");
        assertThat(List.of(Markdown.time(43), Markdown.time(22_640), Markdown.time(1.5e6)))
                .containsExactly("43 ns", "22.6 µs", "1.5 ms");
    }
}
