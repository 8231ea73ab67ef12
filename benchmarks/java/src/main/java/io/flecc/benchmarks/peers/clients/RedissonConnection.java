package io.flecc.benchmarks.peers.clients;

import io.netty.resolver.DefaultAddressResolverGroup;
import java.util.concurrent.TimeUnit;
import org.redisson.Redisson;
import org.redisson.api.RLocalCachedMap;
import org.redisson.api.RedissonClient;
import org.redisson.api.options.LocalCachedMapOptions;
import org.redisson.client.codec.Codec;
import org.redisson.config.Config;

/** A Redisson client, with pools sized for its one or two callers. */
class RedissonConnection implements Client {
    final RedissonClient redisson;

    RedissonConnection(int port) {
        Config config = new Config().setThreads(2).setNettyThreads(2).setUseScriptCache(true);
        // Netty's DNS client would open a socket on every interface, though there is no name to look up.
        config.setAddressResolverGroupFactory((datagrams, sockets, servers) -> DefaultAddressResolverGroup.INSTANCE);
        config.setCheckLockSyncedSlaves(false)
                .useSingleServer()
                .setAddress("redis://" + HOST + ":" + port)
                .setConnectionMinimumIdleSize(1)
                .setDnsMonitoringInterval(-1);
        redisson = Redisson.create(config);
    }

    /** It never evicts, looks a key up without encoding it, and is sent each new value instead of fetching it. */
    final <K, V> RLocalCachedMap<K, V> localCachedMap(String table, Codec codec) {
        return redisson.getLocalCachedMap(LocalCachedMapOptions.<K, V>name(table)
                .codec(codec)
                .cacheSize(0)
                .evictionPolicy(LocalCachedMapOptions.EvictionPolicy.NONE)
                .useObjectAsCacheKey(true)
                .syncStrategy(LocalCachedMapOptions.SyncStrategy.UPDATE));
    }

    @Override
    public final void close() {
        redisson.shutdown(0, 5, TimeUnit.SECONDS);
    }
}
