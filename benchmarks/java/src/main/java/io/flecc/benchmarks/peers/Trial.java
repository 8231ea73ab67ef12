package io.flecc.benchmarks.peers;

import com.fasterxml.jackson.databind.ObjectMapper;
import io.flecc.benchmarks.peers.clients.Clients;
import io.flecc.benchmarks.report.Figures;
import io.flecc.benchmarks.report.Job;
import io.flecc.benchmarks.report.Row;
import io.flecc.benchmarks.report.Staleness;
import java.io.File;
import java.io.IOException;
import java.util.List;

/**
 * The work of one JVM: one set-up's job, or its YCSB workloads. No JVM meets two systems, so none runs on code that was
 * compiled for another. The trial arrives in a file that a system property names, and its findings leave in another.
 */
record Trial(List<Job> jobs, Clients clients, Timing timing, String findingsFile) {
    private static final String PROPERTY = "flecc.trial";
    private static final ObjectMapper JSON = new ObjectMapper();

    /** These are written only once the final data has proved right. */
    record Findings(List<Figures> figures, List<Staleness> staleness) {
        static Findings of(List<Figures> figures) {
            return new Findings(figures, List.of());
        }
    }

    /** Runs a trial that JMH does not. */
    public static void main(String[] arguments) {
        try {
            Trial trial = given();
            trial.report(
                    switch (trial.job()) {
                        case HOT -> Findings.of(List.of(HotItem.run(trial)));
                        case STALE -> new Findings(List.of(), List.of(StaleReads.run(trial)));
                        default -> Findings.of(Ycsb.run(trial));
                    });
            System.exit(0);
        } catch (Exception | Error failure) {
            // A peer's threads would keep the JVM alive.
            failure.printStackTrace(System.err);
            System.exit(1);
        }
    }

    static Trial given() throws IOException {
        return JSON.readValue(new File(System.getProperty(PROPERTY)), Trial.class);
    }

    /** Returns the JVM option that makes this the given trial. */
    String give() throws IOException {
        File file = new File(findingsFile + ".trial");
        JSON.writeValue(file, this);
        return "-D" + PROPERTY + "=" + file;
    }

    void report(Findings findings) throws IOException {
        JSON.writeValue(new File(findingsFile), findings);
    }

    Findings findings() throws IOException {
        return JSON.readValue(new File(findingsFile), Findings.class);
    }

    Job job() {
        return jobs.get(0);
    }

    Row row() {
        return new Row(job(), clients.setup());
    }

    Timing coldTiming() {
        return timing.forCold(clients.setup());
    }
}
