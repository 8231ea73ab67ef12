package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.peers.clients.Flights;
import io.flecc.benchmarks.report.Figures;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.Stream;

/** Many clients, each with its own connection and thread, take seats on one flight. */
final class HotItem {
    private HotItem() {}

    static Figures run(Trial trial) throws InterruptedException, ExecutionException {
        Seats.load(trial.clients(), 1);
        List<Flights> clients = Stream.generate(trial.clients()::flights)
                .limit(trial.job().threads)
                .toList();
        LongAdder taken = new LongAdder();
        List<Runnable> operations = clients.stream()
                .<Runnable>map(client -> () -> {
                    client.reserve(0);
                    taken.increment();
                })
                .toList();
        Figures figures = Driver.measure(trial.row(), operations, trial.coldTiming());
        clients.forEach(Flights::close);
        Seats.audit(trial.clients(), taken.sum());
        return figures;
    }
}
