package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.peers.clients.Clients;
import io.flecc.benchmarks.peers.clients.Flight;
import io.flecc.benchmarks.peers.clients.Flights;

/** Fills a table of flights, and audits it afterwards. Both use a new client, so the server's own copy is checked. */
final class Seats {
    /** More than any run takes, and exact in Lua's floating point. */
    private static final long PLENTY = 1_000_000_000_000L;

    private Seats() {}

    /** Flights differ in size, so that one served for another shows. */
    static Flight after(int flight, long taken) {
        return new Flight(PLENTY + flight, PLENTY + flight - taken);
    }

    static void load(Clients clients, int count) {
        try (Flights flights = clients.flights()) {
            for (int flight = 0; flight < count; flight++) {
                flights.write(flight, after(flight, 0));
            }
        }
    }

    /** Takes the number of acknowledged reservations of each flight. */
    static void audit(Clients clients, long... taken) {
        try (Flights flights = clients.flights()) {
            for (int flight = 0; flight < taken.length; flight++) {
                expect(flights.read(flight), flight, taken[flight]);
            }
        }
    }

    static void expect(Flight found, int flight, long taken) {
        if (!after(flight, taken).equals(found)) {
            throw new IllegalStateException(
                    "wrong data: flight " + flight + " is " + found + ", not " + after(flight, taken));
        }
    }
}
