package io.flecc.benchmarks;

import java.io.IOException;
import java.util.concurrent.TimeUnit;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.BenchmarkMode;
import org.openjdk.jmh.annotations.Fork;
import org.openjdk.jmh.annotations.Measurement;
import org.openjdk.jmh.annotations.Mode;
import org.openjdk.jmh.annotations.OutputTimeUnit;
import org.openjdk.jmh.annotations.Scope;
import org.openjdk.jmh.annotations.State;
import org.openjdk.jmh.annotations.Threads;
import org.openjdk.jmh.annotations.Warmup;

/** A strong map read on a held grant, beside a loopback round trip. */
@BenchmarkMode(Mode.AverageTime)
@OutputTimeUnit(TimeUnit.NANOSECONDS)
@Warmup(iterations = 3, time = 1)
@Measurement(iterations = 4, time = 1)
@Fork(2)
@State(Scope.Thread)
public class Reads {
    private int turn;

    @Benchmark
    public HeldMap.Flight oneThread(HeldMap held) {
        return readNext(held);
    }

    @Benchmark
    @Threads(2)
    public HeldMap.Flight twoThreads(HeldMap held) {
        return readNext(held);
    }

    @Benchmark
    public int roundTrip(Loopback loopback) throws IOException {
        return loopback.roundTrip();
    }

    private HeldMap.Flight readNext(HeldMap held) {
        return held.map.get(held.keys[turn++ & (HeldMap.KEYS - 1)]);
    }
}
