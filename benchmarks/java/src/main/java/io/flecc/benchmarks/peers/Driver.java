package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.report.Figures;
import io.flecc.benchmarks.report.Row;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicLongArray;
import org.HdrHistogram.Histogram;

/** A closed loop: a thread for each operation repeats it without a pause, and every call is timed. */
final class Driver {
    /** Keeps the threads' counts on cache lines of their own. */
    private static final int STRIDE = 32;

    private final AtomicLongArray counts;
    private volatile boolean recording;
    private volatile boolean stopping;

    private Driver(int threads) {
        counts = new AtomicLongArray((threads + 1) * STRIDE);
    }

    /** When this returns, every call has ended. If any threw, so does this. */
    static Figures measure(Row row, List<Runnable> operations, Timing timing)
            throws InterruptedException, ExecutionException {
        Driver driver = new Driver(operations.size());
        ExecutorService threads = Executors.newCachedThreadPool();
        try {
            List<Future<Histogram>> loops = new ArrayList<>();
            for (Runnable operation : operations) {
                int slot = (loops.size() + 1) * STRIDE;
                loops.add(threads.submit(() -> driver.repeat(operation, slot)));
            }
            List<Double> rates = driver.watch(timing);
            Histogram nanos = new Histogram(2);
            for (Future<Histogram> loop : loops) {
                nanos.add(loop.get());
            }
            return new Figures(
                    row,
                    rates,
                    (double) nanos.getValueAtPercentile(50),
                    (double) nanos.getValueAtPercentile(99),
                    (double) nanos.getMaxValue());
        } finally {
            threads.shutdown();
        }
    }

    private Histogram repeat(Runnable operation, int slot) {
        Histogram warmUp = new Histogram(2);
        Histogram measured = new Histogram(2);
        long began = System.nanoTime();
        for (long calls = 1; !stopping; calls++) {
            operation.run();
            long ended = System.nanoTime();
            // Recording all along has the warm-up compile the same code that is measured.
            (recording ? measured : warmUp).recordValue(ended - began);
            counts.lazySet(slot, calls);
            began = ended;
        }
        return measured;
    }

    private List<Double> watch(Timing timing) throws InterruptedException {
        try {
            Thread.sleep(timing.warmUpMillis());
            recording = true;
            List<Double> rates = new ArrayList<>();
            while (rates.size() < timing.rounds()) {
                long began = System.nanoTime();
                long before = calls();
                Thread.sleep(timing.roundMillis());
                rates.add((calls() - before) * 1e9 / (System.nanoTime() - began));
            }
            return rates;
        } finally {
            stopping = true;
        }
    }

    private long calls() {
        long sum = 0;
        for (int slot = 0; slot < counts.length(); slot += STRIDE) {
            sum += counts.get(slot);
        }
        return sum;
    }
}
