package io.flecc.benchmarks;

import java.util.Collection;
import java.util.List;
import java.util.Locale;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.openjdk.jmh.profile.GCProfiler;
import org.openjdk.jmh.results.RunResult;
import org.openjdk.jmh.runner.Runner;
import org.openjdk.jmh.runner.RunnerException;
import org.openjdk.jmh.runner.options.CommandLineOptionException;
import org.openjdk.jmh.runner.options.CommandLineOptions;
import org.openjdk.jmh.runner.options.OptionsBuilder;

/** Runs {@link Reads}, holds the results against their targets, and exits with 1 on a miss. It takes JMH's options. */
public final class Main {
    private static final double READS_PER_ROUND_TRIP = 200;

    /** The profiler also counts what JMH and other threads allocate. One object for each read would be 16 or more. */
    private static final double MOST_BYTES_PER_READ = 0.1;

    private static final int COUNTED_READS = 1_000_000;

    private boolean missed;

    private Main() {}

    public static void main(String[] arguments) throws CommandLineOptionException, RunnerException {
        Collection<RunResult> results = new Runner(new OptionsBuilder()
                        .parent(new CommandLineOptions(arguments))
                        .include(Pattern.quote(Reads.class.getName() + "."))
                        .addProfiler(GCProfiler.class)
                        .shouldFailOnError(true)
                        .build())
                .run();
        Main targets = new Main();
        targets.checkCosts(results);
        targets.checkWorkAvoided();
        System.exit(targets.missed ? 1 : 0);
    }

    private void checkCosts(Collection<RunResult> results) {
        double roundTripNanos = named("roundTrip", results).getPrimaryResult().getScore();
        System.out.printf(Locale.ROOT, "%n     loopback round trip: %.0f ns%n", roundTripNanos);
        for (String name : List.of("oneThread", "twoThreads")) {
            RunResult read = named(name, results);
            double nanos = read.getPrimaryResult().getScore();
            double ratio = roundTripNanos / nanos;
            double bytes = read.getSecondaryResults().get("gc.alloc.rate.norm").getScore();
            check(
                    ratio >= READS_PER_ROUND_TRIP,
                    String.format(
                            Locale.ROOT,
                            "%s: %.1f ns a read, 1/%.0f of a round trip (at most 1/%.0f)",
                            name,
                            nanos,
                            ratio,
                            READS_PER_ROUND_TRIP));
            check(
                    bytes <= MOST_BYTES_PER_READ,
                    String.format(
                            Locale.ROOT,
                            "%s: %.4f bytes allocated a read (at most %.1f)",
                            name,
                            bytes,
                            MOST_BYTES_PER_READ));
        }
    }

    private static RunResult named(String method, Collection<RunResult> results) {
        return results.stream()
                .filter(result -> result.getParams().getBenchmark().endsWith("." + method))
                .findAny()
                .orElseThrow(() -> new IllegalArgumentException("the options leave out the benchmark " + method));
    }

    /** Counted apart from the timing, which the comparisons would distort. */
    private void checkWorkAvoided() {
        HeldMap held = new HeldMap();
        held.open();
        try {
            List<HeldMap.Flight> first = Stream.of(held.keys).map(held.map::get).toList();
            long codecCalls = held.codecCalls.get();
            long hookRuns = held.hookRuns.get();
            long messages = held.client.statistics().messagesSent();
            long copies = countCopies(held, first);
            check(copies == 0, copies + " of " + COUNTED_READS + " reads returned another instance than the first");
            checkUnchanged("codec calls", codecCalls, held.codecCalls.get());
            checkUnchanged("hook runs", hookRuns, held.hookRuns.get());
            checkUnchanged("messages", messages, held.client.statistics().messagesSent());
        } finally {
            held.close();
        }
    }

    @SuppressWarnings("ReferenceEquality") // An equal copy is what this looks for.
    private static long countCopies(HeldMap held, List<HeldMap.Flight> first) {
        long copies = 0;
        for (int read = 0; read < COUNTED_READS; read++) {
            int index = read % HeldMap.KEYS;
            copies += held.map.get(held.keys[index]) == first.get(index) ? 0 : 1;
        }
        return copies;
    }

    /** A counter that the set-up did not move would prove nothing. */
    private void checkUnchanged(String what, long before, long after) {
        check(
                before > 0 && after == before,
                (after - before) + " " + what + " in those reads, after " + before + " in the set-up");
    }

    private void check(boolean met, String finding) {
        missed |= !met;
        System.out.println((met ? "ok   " : "MISS ") + finding);
    }
}
