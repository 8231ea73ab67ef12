package io.flecc.benchmarks.report;

import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;

/** Chooses the rows of a run. */
public final class Selection {
    private Selection() {}

    /** Leaves out YCSB on near caches, which takes the longest and decides no target. */
    public static List<Row> quick() {
        return Row.all().stream()
                .filter(row -> !(row.job().isYcsb() && row.setup().isNearCache()))
                .toList();
    }

    /** Each of the names, which commas part, is a ratio's, a job's, a set-up's, or {@code JOB/SETUP}. */
    public static List<Row> of(String names) {
        Set<Row> chosen = new HashSet<>();
        for (String name : names.split(",", -1)) {
            chosen.addAll(named(name));
        }
        return Row.all().stream().filter(chosen::contains).toList();
    }

    /** Where a ratio and a job share a name, it means the ratio, which needs fewer rows. */
    private static List<Row> named(String name) {
        for (Comparison comparison : Comparison.ALL) {
            if (comparison.name().equals(name)) {
                return comparison.rows();
            }
        }
        List<Row> rows = Row.all().stream()
                .filter(row ->
                        List.of(row.id(), row.job().id(), row.setup().id()).contains(name))
                .toList();
        if (rows.isEmpty()) {
            throw new IllegalArgumentException("'" + name + "' is no ratio, job, set-up or JOB/SETUP that is run."
                    + "\nRatios: "
                    + Comparison.ALL.stream().map(Comparison::name).toList()
                    + "\nJobs: " + Stream.of(Job.values()).map(Job::id).toList()
                    + "\nSet-ups: " + Stream.of(Setup.values()).map(Setup::id).toList());
        }
        return rows;
    }
}
