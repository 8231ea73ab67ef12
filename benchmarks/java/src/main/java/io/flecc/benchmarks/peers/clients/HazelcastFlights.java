package io.flecc.benchmarks.peers.clients;

/** A Hazelcast map, which reserves with an entry processor. */
final class HazelcastFlights extends HazelcastConnection<Long, Flight> implements Flights {
    private final Long[] keys = Flights.numbers();

    HazelcastFlights(int port, String table, boolean cached) {
        super(port, table, cached);
    }

    @Override
    public Flight read(int flight) {
        return map.get(keys[flight]);
    }

    @Override
    public void write(int flight, Flight value) {
        map.set(keys[flight], value);
    }

    @Override
    public void reserve(int flight) {
        map.executeOnKey(keys[flight], new HazelcastValues.Reserve());
    }
}
