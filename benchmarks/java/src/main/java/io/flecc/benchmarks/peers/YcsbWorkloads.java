package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.report.Job;
import java.io.IOException;
import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import site.ycsb.Client;
import site.ycsb.WorkloadException;
import site.ycsb.measurements.Measurements;
import site.ycsb.measurements.exporter.MeasurementsExporter;
import site.ycsb.workloads.CoreWorkload;

/** YCSB's core workloads with their standard parameters. A record has the default ten fields of 100 bytes. */
final class YcsbWorkloads {
    static final int RECORDS = 1000;

    static {
        Measurements.setProperties(new Properties());
    }

    private YcsbWorkloads() {}

    static CoreWorkload standard(Job job) throws WorkloadException {
        return create(properties(job, RECORDS));
    }

    /** Workload A, with values that follow from their keys, and a check of each read. */
    static CoreWorkload selfChecking(int records) throws WorkloadException {
        Properties properties = properties(Job.YCSB_A, records);
        properties.setProperty(CoreWorkload.DATA_INTEGRITY_PROPERTY, "true");
        return create(properties);
    }

    /** Throws unless YCSB has checked some reads, and found them all right. */
    static void requireIntegrity() throws IOException {
        Verdicts verdicts = new Verdicts();
        Measurements.getMeasurements().exportMeasurements(verdicts);
        if (verdicts.counts.size() != 1 || !verdicts.counts.containsKey("Return=OK")) {
            throw new IllegalStateException("wrong data: YCSB's integrity check counted " + verdicts.counts);
        }
    }

    private static Properties properties(Job job, int records) {
        Properties properties = switch (job) {
            case YCSB_A -> mix(0.5, 0.5, 0);
            case YCSB_B -> mix(0.95, 0.05, 0);
            case YCSB_C -> mix(1, 0, 0);
            case YCSB_F -> mix(0.5, 0, 0.5);
            default -> throw new IllegalArgumentException(job.id() + " is no YCSB workload");
        };
        properties.setProperty(Client.RECORD_COUNT_PROPERTY, Integer.toString(records));
        // It only foretells inserts, of which there are none. The clock ends a run.
        properties.setProperty(Client.OPERATION_COUNT_PROPERTY, "0");
        properties.setProperty(CoreWorkload.REQUEST_DISTRIBUTION_PROPERTY, "zipfian");
        return properties;
    }

    private static Properties mix(double reads, double updates, double readModifyWrites) {
        Properties mix = new Properties();
        mix.setProperty(CoreWorkload.READ_PROPORTION_PROPERTY, Double.toString(reads));
        mix.setProperty(CoreWorkload.UPDATE_PROPORTION_PROPERTY, Double.toString(updates));
        mix.setProperty(CoreWorkload.READMODIFYWRITE_PROPORTION_PROPERTY, Double.toString(readModifyWrites));
        return mix;
    }

    private static CoreWorkload create(Properties properties) throws WorkloadException {
        CoreWorkload workload = new CoreWorkload();
        workload.init(properties);
        return workload;
    }

    private static final class Verdicts implements MeasurementsExporter {
        final Map<String, Long> counts = new HashMap<>();

        @Override
        public void write(String metric, String measurement, long count) {
            if (metric.equals("VERIFY") && measurement.startsWith("Return=")) {
                counts.put(measurement, count);
            }
        }

        @Override
        public void write(String metric, String measurement, int count) {
            write(metric, measurement, (long) count);
        }

        @Override
        public void write(String metric, String measurement, double latency) {}

        @Override
        public void close() {}
    }
}
