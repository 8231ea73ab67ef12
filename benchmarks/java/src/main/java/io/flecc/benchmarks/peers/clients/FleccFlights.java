package io.flecc.benchmarks.peers.clients;

import io.flecc.Commit;
import io.flecc.ComponentSpec;
import io.flecc.FleccClient;
import io.flecc.FleccMap;
import io.flecc.KeyType;
import io.flecc.PropertySet;

/** A strong map with the default settings, which reserves in a section. */
class FleccFlights implements Flights {
    static final String RESERVE = "reserve";
    private static final ComponentSpec SPEC = ComponentSpec.of("flights", KeyType.INTEGER)
            .operation(RESERVE, "item.free >= args.seats", "item.free -= args.seats; item.free");

    final Long[] keys = Flights.numbers();
    final FleccMap<Long, Flight> map;
    private final FleccClient client;

    FleccFlights(int port, String table, Commit commit) {
        client = FleccClient.connect("http://" + HOST + ":" + port);
        client.define(table, SPEC);
        map = client.view(table, PropertySet.all("flights")).commit(commit).openMap(Long.class, Flight.class);
    }

    @Override
    public Flight read(int flight) {
        return map.get(keys[flight]);
    }

    @Override
    public void write(int flight, Flight value) {
        map.put(keys[flight], value);
    }

    @Override
    public void reserve(int flight) {
        map.compute(keys[flight], (key, value) -> value.reserve());
    }

    @Override
    public void close() {
        client.close();
    }
}
