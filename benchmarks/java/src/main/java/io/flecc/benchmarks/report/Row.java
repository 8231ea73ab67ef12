package io.flecc.benchmarks.report;

import java.util.List;
import java.util.stream.Stream;

/** One job done by one set-up. */
public record Row(Job job, Setup setup) {
    /** Returns every row, in the order of running. */
    public static List<Row> all() {
        return Stream.of(Job.values())
                .flatMap(job -> job.setups().stream().map(setup -> new Row(job, setup)))
                .toList();
    }

    public String id() {
        return job.id() + "/" + setup.id();
    }
}
