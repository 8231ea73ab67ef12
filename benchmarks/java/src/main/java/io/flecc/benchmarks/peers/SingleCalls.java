package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.peers.clients.Flight;
import io.flecc.benchmarks.peers.clients.Flights;
import io.flecc.benchmarks.report.Figures;
import io.flecc.benchmarks.report.Job;
import io.flecc.benchmarks.report.Setup.Reads;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.Scope;
import org.openjdk.jmh.annotations.Setup;
import org.openjdk.jmh.annotations.State;
import org.openjdk.jmh.annotations.TearDown;

/** JMH's benchmarks: one client reads, or reserves, each flight in turn. The given {@link Trial} names the set-up. */
@State(Scope.Benchmark)
public class SingleCalls {
    /** One thread's place among the flights. */
    @State(Scope.Thread)
    public static class Turn {
        private int turn;

        /** Keeps a read's result alive where JMH does not. */
        long checksum;

        int next() {
            return turn++ & (Flights.COUNT - 1);
        }
    }

    private final long[] taken = new long[Flights.COUNT];
    private Trial trial;
    private Flights flights;

    @Benchmark
    public Flight read(Turn turn) {
        return flights.read(turn.next());
    }

    /** For one thread only. */
    @Benchmark
    public void reserve(Turn turn) {
        int flight = turn.next();
        flights.reserve(flight);
        taken[flight]++;
    }

    /** Touches every flight, which fills a cache and gathers grants. */
    @Setup
    public void open() throws IOException {
        trial = Trial.given();
        Seats.load(trial.clients(), Flights.COUNT);
        flights = trial.clients().flights();
        Runnable call = call(new Turn());
        for (int flight = 0; flight < Flights.COUNT; flight++) {
            call.run();
        }
    }

    private Runnable call(Turn turn) {
        return trial.job() == Job.UPDATE
                ? () -> reserve(turn)
                : () -> turn.checksum += read(turn).free();
    }

    /** Times single calls only now, in the warm JVM, since reading the clock would slow what JMH counts. */
    @TearDown
    public void finish() throws IOException, InterruptedException, ExecutionException {
        long millis = trial.timing().roundMillis();
        List<Runnable> calls = Stream.generate(() -> call(new Turn()))
                .limit(trial.job().threads)
                .toList();
        Figures latencies = Driver.measure(trial.row(), calls, new Timing(millis / 3, 1, millis));
        checkReads();
        flights.close();
        if (trial.job() == Job.UPDATE) {
            Seats.audit(trial.clients(), taken);
        }
        trial.report(Trial.Findings.of(List.of(latencies)));
    }

    /** A cache that missed, or decoded at each hit, would flatter its rivals. */
    private void checkReads() {
        IntStream.range(0, Flights.COUNT).forEach(flight -> Seats.expect(flights.read(flight), flight, taken[flight]));
        if (trial.clients().setup().reads == Reads.REMOTE) {
            return;
        }
        long hits = IntStream.range(0, Flights.COUNT).filter(this::isCached).count();
        // An invalidation from the load may still arrive.
        if (hits < 0.9 * Flights.COUNT) {
            throw new IllegalStateException("only " + hits + " of " + Flights.COUNT + " reads came from the cache");
        }
    }

    @SuppressWarnings("ReferenceEquality") // An equal copy is what this looks for.
    private boolean isCached(int flight) {
        Flight first = flights.read(flight);
        return flights.read(flight) == first;
    }
}
