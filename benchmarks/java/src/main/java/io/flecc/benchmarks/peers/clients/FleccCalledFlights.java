package io.flecc.benchmarks.peers.clients;

import io.flecc.Commit;
import java.util.Map;

/** Reserves with a named operation, which runs at the directory. */
final class FleccCalledFlights extends FleccFlights {
    private static final Map<String, Integer> ONE_SEAT = Map.of("seats", 1);

    FleccCalledFlights(int port, String table) {
        super(port, table, Commit.DURABLE);
    }

    @Override
    public void reserve(int flight) {
        map.call(RESERVE, keys[flight], ONE_SEAT, Long.class);
    }
}
