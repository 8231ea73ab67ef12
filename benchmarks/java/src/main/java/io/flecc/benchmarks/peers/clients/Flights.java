package io.flecc.benchmarks.peers.clients;

import java.util.function.IntFunction;
import java.util.stream.IntStream;

/** One client of a table of flights, with a connection of its own. Each keeps its keys ready in its own form. */
public interface Flights extends Client {
    /** A power of two, so that a mask picks the next flight. */
    int COUNT = 1024;

    Flight read(int flight);

    void write(int flight, Flight value);

    /** Takes one seat, atomically among all clients. */
    void reserve(int flight);

    /** Apart, so that Flecc's grants do not join into one interval. */
    static Long[] numbers() {
        return keys(flight -> 2L * flight, Long[]::new);
    }

    static <K> K[] keys(IntFunction<K> key, IntFunction<K[]> array) {
        return IntStream.range(0, COUNT).mapToObj(key).toArray(array);
    }
}
