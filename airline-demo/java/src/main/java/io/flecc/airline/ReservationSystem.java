package io.flecc.airline;

import io.flecc.Hooks;
import io.flecc.Image;
import io.flecc.Item;
import io.flecc.PropertySet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** The agent's own object: the flights that it offers, and the hooks that move them in and out. */
final class ReservationSystem implements Hooks {
    private final Map<Long, Flight> flights = new HashMap<>();

    /** On all flights together. The agent's triggers name this field, and Flecc reads it by reflection. */
    private long freeSeats;

    boolean offers(long flightNumber) {
        return flights.containsKey(flightNumber);
    }

    long seatsOnOffer() {
        return freeSeats;
    }

    boolean confirmTickets(String seller, long tickets, long flightNumber) {
        Flight flight = flights.get(flightNumber);
        boolean confirmed = flight != null && flight.sell(seller, tickets);
        countFreeSeats();
        return confirmed;
    }

    private void countFreeSeats() {
        freeSeats = flights.values().stream().mapToLong(Flight::freeSeats).sum();
    }

    /** The paper's {@code extractFromView}. */
    @Override
    public void extract(PropertySet scope, Image image) {
        flights.forEach((number, flight) -> image.put(TravelAgent.PROPERTY, number, flight));
    }

    /** The paper's {@code mergeIntoView}. */
    @Override
    public void merge(List<Item> items) {
        for (Item item : items) {
            flights.compute(item.key().asLong(), (number, old) -> item.value(Flight.class));
        }
        countFreeSeats();
    }
}
