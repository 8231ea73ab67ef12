package io.flecc.benchmarks.peers;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flecc.benchmarks.peers.Trial.Findings;
import io.flecc.benchmarks.peers.clients.Clients;
import io.flecc.benchmarks.report.Job;
import io.flecc.benchmarks.report.Markdown;
import io.flecc.benchmarks.report.Results;
import io.flecc.benchmarks.report.Row;
import io.flecc.benchmarks.report.Setup;
import java.io.IOException;
import java.io.PrintStream;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Runs the chosen rows one at a time and prints the results. It exits with 1 if a trial failed or data was wrong. */
public final class Main {
    private final long beganNanos = System.nanoTime();
    private final Processes processes = new Processes();
    private final Options options;
    private final Servers servers;
    private final Launcher launcher;
    private final Results results;

    private Main(Options options) throws IOException {
        this.options = options;
        servers = new Servers(processes, options.binaries);
        launcher = new Launcher(processes, options);
        results = new Results(Conditions.of(options, processes.folder));
    }

    public static void main(String[] arguments) throws IOException, InterruptedException {
        Options options;
        try {
            options = new Options(arguments);
        } catch (IllegalArgumentException refused) {
            System.err.println(refused.getMessage());
            System.exit(2);
            return;
        }
        Results results = new Main(options).run();
        PrintStream out = new PrintStream(System.out, true, UTF_8);
        out.print("\n" + Markdown.of(results));
        if (options.json) {
            out.println("\n" + results.json());
        }
        System.exit(results.failed() ? 1 : 0);
    }

    /** Each pass goes over all rows, so that a slow spell of the machine does not fall on one system alone. */
    private Results run() throws InterruptedException {
        for (int pass = 1; pass <= options.passes; pass++) {
            for (List<Row> rows : rowsByJvm()) {
                attempt(rows.get(0).setup(), rows.stream().map(Row::job).toList(), pass);
            }
        }
        return results;
    }

    private Collection<List<Row>> rowsByJvm() {
        return options.rows().stream()
                .collect(Collectors.groupingBy(
                        row -> row.job().isYcsb() ? row.setup().id() : row.id(),
                        LinkedHashMap::new,
                        Collectors.toList()))
                .values();
    }

    private void attempt(Setup setup, List<Job> jobs, int pass) throws InterruptedException {
        String table = jobs.get(0).id() + "-" + setup.ordinal() + "-" + pass;
        String name = jobs.stream().map(Job::id).collect(Collectors.joining("+")) + "/" + setup.id();
        try {
            Clients clients = new Clients(setup, servers.portFor(setup), table);
            String findingsFile = processes.folder.resolve(table).toString();
            Findings findings = launcher.run(new Trial(jobs, clients, options.timing, findingsFile));
            findings.figures().forEach(results::add);
            findings.staleness().forEach(results::add);
            progress(name, summary(findings));
        } catch (IOException failure) {
            processes.awaitHaltIfStopped();
            progress(name, "FAILED: " + failure.getMessage());
            results.fail(name + ": " + cause(String.valueOf(failure.getMessage())));
        }
    }

    /** Picks the line that tells most from a failure and the log after it. */
    private static String cause(String message) {
        return Stream.concat(message.lines().filter(line -> line.contains("Exception: ")), message.lines())
                .findFirst()
                .orElse(message);
    }

    private static String summary(Findings findings) {
        return Stream.concat(
                        findings.figures().stream().map(figures -> Markdown.number(figures.rate()) + "/s"),
                        findings.staleness().stream().map(count -> count.stale() + " of " + count.reads()))
                .collect(Collectors.joining("  "));
    }

    private void progress(String name, String text) {
        System.err.printf(Locale.ROOT, "[%4.0f s] %s  %s%n", (System.nanoTime() - beganNanos) / 1e9, name, text);
    }
}
