package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.peers.clients.Clients;
import io.flecc.benchmarks.peers.clients.Records;
import io.flecc.benchmarks.report.Figures;
import io.flecc.benchmarks.report.Job;
import io.flecc.benchmarks.report.LastWrites;
import io.flecc.benchmarks.report.Row;
import io.flecc.benchmarks.report.Setup.Reads;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import java.util.stream.Stream;
import site.ycsb.ByteIterator;
import site.ycsb.StringByteIterator;
import site.ycsb.WorkloadException;
import site.ycsb.workloads.CoreWorkload;

/** One loaded table and its clients, on which YCSB's workloads run one after another. */
final class Ycsb implements AutoCloseable {
    private static final int SELF_CHECKING_RECORDS = 50;

    private final Clients source;
    private final List<YcsbBinding> clients;
    private final YcsbBinding loader;

    private Ycsb(Clients source, int count, CoreWorkload workload, int records) {
        this.source = source;
        loader = new YcsbBinding(source.records());
        for (int record = 0; record < records; record++) {
            workload.doInsert(loader, null);
        }
        loader.records.close();
        clients = Stream.generate(() -> new YcsbBinding(source.records()))
                .limit(count)
                .toList();
    }

    static List<Figures> run(Trial trial)
            throws IOException, InterruptedException, ExecutionException, WorkloadException {
        List<Figures> figures = new ArrayList<>();
        CoreWorkload load = YcsbWorkloads.standard(trial.job());
        try (Ycsb table = new Ycsb(trial.clients(), trial.job().threads, load, YcsbWorkloads.RECORDS)) {
            for (Job job : trial.jobs()) {
                Timing timing = figures.isEmpty() ? trial.coldTiming() : trial.timing();
                table.readAll();
                figures.add(table.measure(job, YcsbWorkloads.standard(job), timing));
                // The next workload would write over a lost update.
                table.audit();
            }
        }
        checkIntegrity(trial);
        return figures;
    }

    /**
     * YCSB's own check runs apart from the timing. Under it an update writes the value that is there already, which
     * Flecc would not even send.
     */
    private static void checkIntegrity(Trial trial)
            throws IOException, InterruptedException, ExecutionException, WorkloadException {
        CoreWorkload workload = YcsbWorkloads.selfChecking(SELF_CHECKING_RECORDS);
        try (Ycsb table = new Ycsb(trial.clients().beside("integrity"), 2, workload, SELF_CHECKING_RECORDS)) {
            table.measure(Job.YCSB_A, workload, new Timing(0, 1, Timing.QUICK.roundMillis()));
        }
        YcsbWorkloads.requireIntegrity();
    }

    private void readAll() {
        if (source.setup().reads != Reads.REMOTE) {
            clients.parallelStream()
                    .forEach(client -> loader.writes.keys().forEach(key -> client.records.read(key, new HashMap<>())));
        }
    }

    private Figures measure(Job job, CoreWorkload workload, Timing timing)
            throws InterruptedException, ExecutionException {
        List<Runnable> operations = clients.stream()
                .<Runnable>map(client -> () -> workload.doTransaction(client, null))
                .toList();
        return Driver.measure(new Row(job, source.setup()), operations, timing);
    }

    /** A new client has nothing cached, so this checks the server's own copy. */
    private void audit() {
        List<LastWrites> writes = Stream.concat(Stream.of(loader), clients.stream())
                .map(client -> client.writes)
                .toList();
        try (Records auditor = source.records()) {
            for (String key : loader.writes.keys()) {
                Map<String, ByteIterator> found = new HashMap<>();
                auditor.read(key, found);
                LastWrites.check(writes, key, StringByteIterator.getStringMap(found));
            }
        }
    }

    @Override
    public void close() {
        clients.forEach(client -> client.records.close());
    }
}
