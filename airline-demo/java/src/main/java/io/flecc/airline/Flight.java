package io.flecc.airline;

import com.fasterxml.jackson.annotation.JsonAnyGetter;
import com.fasterxml.jackson.annotation.JsonAnySetter;
import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.annotation.JsonProperty;
import java.util.Map;
import java.util.TreeMap;

/** A flight as the database stores it, for the Rust agents and this one alike. */
public final class Flight {
    @JsonProperty
    private long seats;

    @JsonProperty
    private long sold;

    @JsonProperty("sold_by")
    @JsonInclude(JsonInclude.Include.NON_EMPTY)
    private Map<String, Long> soldBy = new TreeMap<>();

    /** Whatever else others have stored, which a sale must not drop. */
    @JsonAnyGetter
    @JsonAnySetter
    @SuppressWarnings("UnusedVariable") // Only Jackson reads it.
    private final Map<String, Object> details = new TreeMap<>();

    /** For Jackson. */
    Flight() {}

    /** A flight with nothing sold. */
    public Flight(long seats) {
        this.seats = seats;
    }

    /** Returns the seats still for sale. */
    public long freeSeats() {
        return Math.max(0, seats - sold);
    }

    /** Returns each seller's share of the seats sold. */
    public Map<String, Long> tallies() {
        return Map.copyOf(soldBy);
    }

    /** Sells all of the tickets and returns true, or changes nothing if too few seats are free. */
    boolean sell(String seller, long tickets) {
        if (tickets > freeSeats()) {
            return false;
        }
        sold += tickets;
        soldBy.merge(seller, tickets, Long::sum);
        return true;
    }
}
