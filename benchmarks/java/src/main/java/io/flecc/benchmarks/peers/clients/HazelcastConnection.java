package io.flecc.benchmarks.peers.clients;

import com.hazelcast.client.HazelcastClient;
import com.hazelcast.client.config.ClientConfig;
import com.hazelcast.config.EvictionConfig;
import com.hazelcast.config.EvictionPolicy;
import com.hazelcast.config.InMemoryFormat;
import com.hazelcast.config.NearCacheConfig;
import com.hazelcast.core.HazelcastInstance;
import com.hazelcast.map.IMap;

/** A client of one map, which knows the member's address and looks for no other. */
class HazelcastConnection<K, V> implements Client {
    final IMap<K, V> map;
    private final HazelcastInstance client;

    HazelcastConnection(int port, String table, boolean cached) {
        ClientConfig config = new ClientConfig().setProperty("hazelcast.discovery.enabled", "false");
        config.getNetworkConfig().addAddress(HOST + ":" + port);
        config.getNetworkConfig().getAutoDetectionConfig().setEnabled(false);
        config.getNetworkConfig().getCloudConfig().setEnabled(false);
        config.getConnectionStrategyConfig().getConnectionRetryConfig().setClusterConnectTimeoutMillis(20_000);
        config.getMetricsConfig().setEnabled(false);
        HazelcastValues.register(config.getSerializationConfig());
        if (cached) {
            config.addNearCacheConfig(nearCache(table));
        }
        client = HazelcastClient.newHazelcastClient(config);
        map = client.getMap(table);
    }

    /** A hit neither encodes the key nor decodes the value, and nothing is evicted. */
    private static NearCacheConfig nearCache(String table) {
        return new NearCacheConfig(table)
                .setInMemoryFormat(InMemoryFormat.OBJECT)
                .setSerializeKeys(false)
                .setInvalidateOnChange(true)
                .setEvictionConfig(new EvictionConfig().setEvictionPolicy(EvictionPolicy.NONE));
    }

    @Override
    public final void close() {
        client.shutdown();
    }
}
