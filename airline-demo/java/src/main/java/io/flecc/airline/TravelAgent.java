package io.flecc.airline;

import io.flecc.FleccClient;
import io.flecc.Mode;
import io.flecc.PropertySet;
import io.flecc.Triggers;
import io.flecc.View;
import java.util.NoSuchElementException;

/** The travel agent of the paper's figure 3. It sells one flight: weak while it looks, and strong while it sells. */
public final class TravelAgent implements AutoCloseable {
    /** The component that holds the flights. */
    public static final String COMPONENT = "airline";

    /** Its one property, keyed by flight number. */
    public static final String PROPERTY = "flights";

    /** The paper's timers, and closer attention to others' sales once seats are scarce. */
    private static final Triggers TRIGGERS = Triggers.none()
            .push("t > 1500")
            .pull("unseen > 0 && freeSeats < 20")
            .validity("t > 1500 || freeSeats < 20");

    private final String seller;
    private final long flightNumber;
    private final View<ReservationSystem> view;

    /**
     * Creates the cache manager and fills the agent's object: the paper's {@code initImage}.
     *
     * @throws NoSuchElementException if the database has no such flight
     */
    public TravelAgent(FleccClient client, String seller, long flightNumber) {
        this.seller = seller;
        this.flightNumber = flightNumber;
        view = client.view(COMPONENT, PropertySet.item(PROPERTY, flightNumber))
                .name("air.TravelAgent")
                .mode(Mode.WEAK)
                .triggers(TRIGGERS)
                .open(new ReservationSystem());
        if (!view.read(system -> system.offers(flightNumber))) {
            view.close();
            throw new NoSuchElementException("the database has no flight " + flightNumber);
        }
    }

    /** Returns the free seats as far as the agent knows. The read is weak, and only the pull trigger refreshes it. */
    public long browse() {
        view.setMode(Mode.WEAK);
        return view.read(ReservationSystem::seatsOnOffer);
    }

    /** Sells one ticket and returns true once the sale is durable, or returns false if the flight is full. */
    public boolean sellTicket() {
        view.pull(); // pullImage
        if (browse() == 0) {
            return false;
        }
        view.setMode(Mode.STRONG);
        // The section is startUseImage to endUseImage. Nothing follows it that could fail and hide the sale.
        return view.writeAndGet(system -> system.confirmTickets(seller, 1, flightNumber));
    }

    /** The paper's {@code killImage}. */
    @Override
    public void close() {
        view.close();
    }
}
