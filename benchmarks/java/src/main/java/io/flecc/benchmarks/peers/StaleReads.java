package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.peers.clients.Flights;
import io.flecc.benchmarks.report.Staleness;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.concurrent.atomic.LongAdder;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * One client writes while the others read. All pause between calls: readers that spun would starve the threads that
 * carry invalidations, and make a near cache look staler than it is.
 */
final class StaleReads {
    private static final int FLIGHTS = 16;
    private static final long WRITE_PAUSE_NANOS = 1_000_000;
    private static final long READ_PAUSE_NANOS = 200_000;

    /** The seats taken on each flight, by writes that have returned. */
    private final AtomicLongArray acknowledged = new AtomicLongArray(FLIGHTS);

    private final LongAdder writes = new LongAdder();
    private final LongAdder reads = new LongAdder();
    private final LongAdder stale = new LongAdder();

    private StaleReads() {}

    static Staleness run(Trial trial) throws InterruptedException, ExecutionException {
        Seats.load(trial.clients(), FLIGHTS);
        List<Flights> clients = Stream.generate(trial.clients()::flights)
                .limit(trial.job().threads)
                .toList();
        StaleReads count = new StaleReads();
        List<Runnable> operations = new ArrayList<>();
        operations.add(() -> count.write(clients.get(0)));
        clients.stream().skip(1).forEach(client -> operations.add(() -> count.read(client)));
        // Nothing is timed, and a stale read counts whenever it happens.
        Driver.measure(trial.row(), operations, new Timing(0, 1, trial.timing().measuredMillis()));
        clients.forEach(Flights::close);
        Seats.audit(
                trial.clients(),
                IntStream.range(0, FLIGHTS).mapToLong(count.acknowledged::get).toArray());
        return new Staleness(trial.clients().setup(), count.writes.sum(), count.reads.sum(), count.stale.sum());
    }

    private void write(Flights client) {
        int flight = ThreadLocalRandom.current().nextInt(FLIGHTS);
        client.write(flight, Seats.after(flight, acknowledged.get(flight) + 1));
        acknowledged.incrementAndGet(flight);
        writes.increment();
        LockSupport.parkNanos(WRITE_PAUSE_NANOS);
    }

    private void read(Flights client) {
        int flight = ThreadLocalRandom.current().nextInt(FLIGHTS);
        long mostFree = Seats.after(flight, acknowledged.get(flight)).free();
        if (client.read(flight).free() > mostFree) {
            stale.increment();
        }
        reads.increment();
        LockSupport.parkNanos(READ_PAUSE_NANOS);
    }
}
