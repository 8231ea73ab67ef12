package io.flecc.benchmarks.report;

import static io.flecc.benchmarks.report.Setup.FLECC;
import static io.flecc.benchmarks.report.Setup.FLECC_DEFERRED;
import static io.flecc.benchmarks.report.Setup.FLECC_OPERATION;

import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** A named ratio: one of Flecc's set-ups over the fastest of some peers. Over several jobs, the lowest counts. */
record Comparison(String name, @Nullable Double target, Setup ours, Predicate<Setup> rivals, List<Job> jobs) {
    private static final Predicate<Setup> FRESH = Setup::isNeverStale;
    private static final Predicate<Setup> FRESH_AND_DURABLE = FRESH.and(Setup::isDurable);

    static final List<Comparison> ALL = List.of(
            of("read_vs_fresh", 200.0, FLECC, FRESH, Job.READ),
            of("read_vs_near_cache", 1.0, FLECC, Setup::isNearCache, Job.READ, Job.READ_TWO),
            of("update_vs_lock", 3.0, FLECC, Setup::isLock, Job.UPDATE),
            of("update_vs_script", 1.0, FLECC, Setup.REDIS::equals, Job.UPDATE),
            of("deferred_vs_script", 15.0, FLECC_DEFERRED, Setup.REDIS_MEMORY::equals, Job.UPDATE),
            of("hot_vs_lock", 2.0, FLECC, Setup::isLock, Job.HOT),
            of("hot_vs_script", 0.8, FLECC_OPERATION, Setup.REDIS::equals, Job.HOT),
            of("ycsb_b", 1.0, FLECC, FRESH_AND_DURABLE, Job.YCSB_B),
            of("ycsb_c", 20.0, FLECC, FRESH, Job.YCSB_C),
            of("ycsb_a", null, FLECC, FRESH_AND_DURABLE, Job.YCSB_A),
            of("ycsb_f", null, FLECC, FRESH_AND_DURABLE, Job.YCSB_F),
            of("update_vs_any_durability", null, FLECC, FRESH, Job.UPDATE),
            of("hot_sections_vs_script", null, FLECC, Setup.REDIS::equals, Job.HOT),
            of("hot_vs_any_durability", null, FLECC_OPERATION, FRESH, Job.HOT),
            of("ycsb_a_vs_any_durability", null, FLECC, FRESH, Job.YCSB_A),
            of("ycsb_b_vs_any_durability", null, FLECC, FRESH, Job.YCSB_B),
            of("ycsb_f_vs_any_durability", null, FLECC, FRESH, Job.YCSB_F),
            of("ycsb_b_vs_near_cache", null, FLECC, Setup::isNearCache, Job.YCSB_B),
            of("ycsb_c_vs_near_cache", null, FLECC, Setup::isNearCache, Job.YCSB_C),
            of("read_vs_caffeine", null, FLECC, Setup.CAFFEINE::equals, Job.READ, Job.READ_TWO));

    /** A comparison as one run decided it. */
    record Outcome(String name, @Nullable Double target, Figures ours, Figures theirs) {
        double ratio() {
            return ours.rate() / theirs.rate();
        }

        boolean missed() {
            return target != null && ratio() < target;
        }
    }

    private static Comparison of(
            String name, @Nullable Double target, Setup ours, Predicate<Setup> rivals, Job... jobs) {
        return new Comparison(name, target, ours, rivals.and(setup -> !setup.isFlecc()), List.of(jobs));
    }

    List<Row> rows() {
        return Row.all().stream()
                .filter(row -> jobs.contains(row.job()) && (row.setup() == ours || rivals.test(row.setup())))
                .toList();
    }

    /** Gives nothing unless every rival has a figure, since the missing one might have been the fastest. */
    Optional<Outcome> decide(Map<Row, Figures> measured) {
        if (!rows().stream()
                .allMatch(row -> measured.containsKey(row) && measured.get(row).rate() > 0)) {
            return Optional.empty();
        }
        return jobs.stream()
                .map(job -> new Outcome(name, target, measured.get(new Row(job, ours)), fastest(job, measured)))
                .min(Comparator.comparingDouble(Outcome::ratio));
    }

    private Figures fastest(Job job, Map<Row, Figures> measured) {
        return job.setups().stream()
                .filter(rivals)
                .map(setup -> measured.get(new Row(job, setup)))
                .max(Comparator.comparingDouble(Figures::rate))
                .orElseThrow();
    }
}
