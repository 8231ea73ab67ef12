package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.peers.Trial.Findings;
import io.flecc.benchmarks.report.Figures;
import io.flecc.benchmarks.report.Job;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.regex.Pattern;
import org.openjdk.jmh.annotations.Mode;
import org.openjdk.jmh.results.RunResult;
import org.openjdk.jmh.runner.Runner;
import org.openjdk.jmh.runner.RunnerException;
import org.openjdk.jmh.runner.options.OptionsBuilder;
import org.openjdk.jmh.runner.options.TimeValue;

/** Runs each trial in a new JVM: JMH's fork for single calls, and one of our own for the rest. */
final class Launcher {
    private static final long SPARE_MILLIS = 90_000;

    private final Processes processes;
    private final List<String> jvmOptions = new ArrayList<>(Processes.JVM_OPTIONS);

    Launcher(Processes processes, Options options) {
        this.processes = processes;
        jvmOptions.add("-Dflecc.library.file=" + options.binaries.resolve(System.mapLibraryName("flecc_jni")));
        jvmOptions.addAll(options.jvmOptions);
    }

    /** A failure's message is followed by what the trial printed. */
    Findings run(Trial trial) throws IOException, InterruptedException {
        List<String> options = new ArrayList<>(jvmOptions);
        options.add(trial.give());
        Path log = Path.of(trial.findingsFile() + ".log");
        try {
            return switch (trial.job()) {
                case READ, READ_TWO, UPDATE -> runJmh(trial, options, log);
                default -> runPlain(trial, options, log);
            };
        } catch (RunnerException | IOException failure) {
            throw new IOException(failure.getMessage() + "\n" + Files.readString(log), failure);
        }
    }

    private Findings runPlain(Trial trial, List<String> options, Path log) throws IOException, InterruptedException {
        Timing timing = trial.coldTiming();
        long limitMillis = SPARE_MILLIS + trial.jobs().size() * (timing.warmUpMillis() + timing.measuredMillis());
        Process jvm = processes.start(Processes.java(options, Trial.class), log);
        if (!jvm.waitFor(limitMillis, TimeUnit.MILLISECONDS)) {
            jvm.destroyForcibly().waitFor();
            throw new IOException("it did not end within " + limitMillis / 1000 + " s");
        }
        if (jvm.exitValue() != 0) {
            throw new IOException("its JVM exited with " + jvm.exitValue());
        }
        return trial.findings();
    }

    private static Findings runJmh(Trial trial, List<String> options, Path log) throws IOException, RunnerException {
        Timing timing = trial.coldTiming();
        TimeValue round = TimeValue.milliseconds(timing.roundMillis());
        String method = trial.job() == Job.UPDATE ? "reserve" : "read";
        RunResult result = new Runner(new OptionsBuilder()
                        .include(Pattern.quote(SingleCalls.class.getName() + "." + method))
                        .mode(Mode.Throughput)
                        .timeUnit(TimeUnit.SECONDS)
                        .threads(trial.job().threads)
                        .forks(1)
                        .jvmArgs(options.toArray(String[]::new))
                        .warmupIterations((int) (timing.warmUpMillis() / timing.roundMillis()))
                        .warmupTime(round)
                        .measurementIterations(timing.rounds())
                        .measurementTime(round)
                        .timeout(TimeValue.milliseconds(SPARE_MILLIS + 3 * timing.roundMillis()))
                        .shouldFailOnError(true)
                        .output(log.toString())
                        .build())
                .runSingle();
        List<Double> rates = result.getAggregatedResult().getIterationResults().stream()
                .map(iteration -> iteration.getPrimaryResult().getScore())
                .toList();
        Figures calls = trial.findings().figures().get(0);
        return Findings.of(
                List.of(new Figures(trial.row(), rates, calls.p50Nanos(), calls.p99Nanos(), calls.worstNanos())));
    }
}
