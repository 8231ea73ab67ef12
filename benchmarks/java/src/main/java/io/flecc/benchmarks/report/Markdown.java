package io.flecc.benchmarks.report;

import io.flecc.benchmarks.report.Comparison.Outcome;
import java.math.BigDecimal;
import java.math.MathContext;
import java.math.RoundingMode;
import java.util.Collection;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;

/** A run's results as tables, ready for the docs. */
public final class Markdown {
    private static final String RATIOS = """
            | Ratio | Flecc, a second | Fastest peer | A second | Ours over theirs | Target | |
            | --- | ---: | --- | ---: | ---: | ---: | --- |
            """;
    private static final String ROWS = """
            | Job | Set-up | Durable | Median, a second | Spread | p50 | p99 | Worst |
            | --- | --- | --- | ---: | ---: | ---: | ---: | ---: |
            """;
    private static final String STALE_READS = """
            | Set-up | Writes | Reads | Stale reads | Share |
            | --- | ---: | ---: | ---: | ---: |
            """;

    private final StringBuilder text = new StringBuilder();

    private Markdown() {}

    public static String of(Results results) {
        Markdown page = new Markdown();
        page.text.append(results.conditions).append('\n');
        page.table(RATIOS, results.outcomes(), Markdown::ratioCells);
        page.table(ROWS, results.rows().values(), Markdown::rowCells);
        page.table(STALE_READS, results.staleness(), Markdown::staleCells);
        results.failures.forEach(
                failure -> page.text.append("\nFAILED: ").append(failure).append('\n'));
        return page.text.toString();
    }

    private <T> void table(String head, Collection<T> lines, Function<T, List<String>> cells) {
        if (!lines.isEmpty()) {
            text.append('\n').append(head);
            lines.forEach(line -> text.append("| ")
                    .append(String.join(" | ", cells.apply(line)))
                    .append(" |\n"));
        }
    }

    private static List<String> ratioCells(Outcome outcome) {
        Double target = outcome.target();
        return List.of(
                "`" + outcome.name() + "`",
                number(outcome.ours().rate()),
                outcome.theirs().row().setup().label,
                number(outcome.theirs().rate()),
                number(outcome.ratio(), RoundingMode.DOWN),
                target == null ? "" : number(target),
                verdict(outcome));
    }

    private static String verdict(Outcome outcome) {
        if (outcome.target() != null) {
            return outcome.missed() ? "**missed**" : "met";
        }
        return outcome.ratio() < 1 ? "slower" : "";
    }

    private static List<String> rowCells(Figures figures) {
        Row row = figures.row();
        boolean onlyReads = List.of(Job.READ, Job.READ_TWO, Job.YCSB_C).contains(row.job());
        String durable = row.setup().isDurable() ? "yes" : "no";
        return List.of(
                row.job().label,
                row.setup().label,
                onlyReads ? "" : durable,
                number(figures.rate()),
                String.format(Locale.ROOT, "%.0f%%", 100 * figures.spread()),
                time(figures.p50Nanos()),
                time(figures.p99Nanos()),
                time(figures.worstNanos()));
    }

    private static List<String> staleCells(Staleness count) {
        return List.of(
                count.setup().label,
                String.format(Locale.ROOT, "%,d", count.writes()),
                String.format(Locale.ROOT, "%,d", count.reads()),
                String.format(Locale.ROOT, "%,d", count.stale()),
                number(100.0 * count.stale() / count.reads()) + "%");
    }

    static String time(double nanos) {
        if (nanos < 1e3) {
            return number(nanos) + " ns";
        }
        return nanos < 1e6 ? number(nanos / 1e3) + " µs" : number(nanos / 1e6) + " ms";
    }

    /** Returns three significant digits, which is more than a run repeats. */
    public static String number(double value) {
        return number(value, RoundingMode.HALF_EVEN);
    }

    private static String number(double value, RoundingMode rounding) {
        BigDecimal rounded =
                BigDecimal.valueOf(value).round(new MathContext(3, rounding)).stripTrailingZeros();
        return String.format(Locale.ROOT, "%,." + Math.max(0, rounded.scale()) + "f", rounded);
    }
}
