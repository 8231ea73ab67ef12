package io.flecc.benchmarks.report;

import java.util.Collections;
import java.util.List;
import java.util.function.ToDoubleFunction;

/** A row's speed: the operations a second of each round, and how long single calls took. */
public record Figures(Row row, List<Double> rates, double p50Nanos, double p99Nanos, double worstNanos) {
    /** Pools the passes over one row: all their rounds, the median of each percentile, and the worst call. */
    static Figures pool(List<Figures> passes) {
        return new Figures(
                passes.get(0).row,
                passes.stream().flatMap(pass -> pass.rates.stream()).toList(),
                medianOf(passes, Figures::p50Nanos),
                medianOf(passes, Figures::p99Nanos),
                passes.stream().mapToDouble(Figures::worstNanos).max().orElseThrow());
    }

    /** Returns the median round's operations a second. */
    public double rate() {
        return medianOf(rates, Double::doubleValue);
    }

    /** Returns the gap between the fastest and the slowest round, as a share of the median. */
    double spread() {
        return (Collections.max(rates) - Collections.min(rates)) / rate();
    }

    private static <T> double medianOf(List<T> samples, ToDoubleFunction<T> value) {
        double[] sorted = samples.stream().mapToDouble(value).sorted().toArray();
        return (sorted[(sorted.length - 1) / 2] + sorted[sorted.length / 2]) / 2;
    }
}
