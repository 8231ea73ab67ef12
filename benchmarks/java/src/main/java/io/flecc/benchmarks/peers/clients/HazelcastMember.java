package io.flecc.benchmarks.peers.clients;

import com.hazelcast.config.Config;
import com.hazelcast.config.InMemoryFormat;
import com.hazelcast.config.MapConfig;
import com.hazelcast.config.NetworkConfig;
import com.hazelcast.core.Hazelcast;
import io.flecc.benchmarks.report.Job;
import java.util.List;

/** The program of a lone member, which listens on loopback, looks for no other and reports to nobody. */
public final class HazelcastMember {
    public static final String READY = "The member is ready";

    private HazelcastMember() {}

    /** The only argument is the port. */
    public static void main(String[] arguments) {
        Config config = new Config()
                .setProperty("hazelcast.phone.home.enabled", "false")
                .setProperty("hazelcast.socket.bind.any", "false")
                .setProperty("hazelcast.discovery.enabled", "false");
        keepToLoopback(config.getNetworkConfig(), Integer.parseInt(arguments[0]));
        config.getMetricsConfig().setEnabled(false);
        HazelcastValues.register(config.getSerializationConfig());
        config.addMapConfig(map("default", InMemoryFormat.BINARY));
        // Entry processors work on objects, and would otherwise decode and encode at each call.
        for (Job job : List.of(Job.UPDATE, Job.HOT)) {
            config.addMapConfig(map(job.id() + "-*", InMemoryFormat.OBJECT));
        }
        Hazelcast.newHazelcastInstance(config);
        System.out.println(READY);
    }

    private static void keepToLoopback(NetworkConfig network, int port) {
        network.setPort(port).setPortAutoIncrement(false);
        network.getInterfaces().setEnabled(true).addInterface(Client.HOST);
        network.getJoin().getAutoDetectionConfig().setEnabled(false);
        network.getJoin().getMulticastConfig().setEnabled(false);
        network.getJoin().getTcpIpConfig().setEnabled(false);
    }

    private static MapConfig map(String name, InMemoryFormat format) {
        return new MapConfig(name).setInMemoryFormat(format).setBackupCount(0).setStatisticsEnabled(false);
    }
}
