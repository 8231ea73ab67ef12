package io.flecc.airline;

import static io.flecc.airline.TravelAgent.COMPONENT;
import static io.flecc.airline.TravelAgent.PROPERTY;

import io.flecc.ComponentSpec;
import io.flecc.Directory;
import io.flecc.FleccClient;
import io.flecc.FleccException;
import io.flecc.KeyType;
import io.flecc.PropertySet;
import java.util.NoSuchElementException;
import java.util.Objects;
import java.util.UUID;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** The agent's command: it sells, then compares what it confirmed with its tally in the database. */
@Command(name = "scripts/java-agent", description = "The paper's travel agent, in Java.", sortOptions = false)
public final class Main implements Callable<Integer> {
    private static final int AUDIT_FAILED = 1;
    private static final int COULD_NOT_RUN = 2;
    private static final int OWN_FLIGHT_SEATS = 150;

    @Option(names = "--server", paramLabel = "URL", description = "Sell on this server. Default: its own directory.")
    private @Nullable String server;

    @Option(names = "--flight", paramLabel = "ID", description = "The flight to sell. Default: ${DEFAULT-VALUE}.")
    long flightNumber = 1;

    @Option(names = "--tickets", paramLabel = "N", description = "The most to sell. Default: ${DEFAULT-VALUE}.")
    long tickets = 20;

    @Option(names = "--help", usageHelp = true, description = "Print this.")
    boolean help;

    /** Never repeats, so its tally holds this run's sales alone. */
    private final String seller = "java-" + UUID.randomUUID();

    private long confirmed;

    private Main() {}

    /** Exits with 0 if the tally agrees, 1 if it does not, and 2 if the agent could not finish. */
    public static void main(String[] arguments) {
        System.exit(new CommandLine(new Main()).execute(arguments));
    }

    @Override
    public Integer call() {
        if (tickets < 0) {
            return fail("--tickets cannot be negative, but is " + tickets);
        }
        try {
            return server == null ? sellOnOwnDirectory() : sellOn(server);
        } catch (FleccException error) {
            return fail(error.getMessage() + advice(error));
        } catch (NoSuchElementException error) {
            return fail(error.getMessage());
        }
    }

    private int sellOnOwnDirectory() {
        System.err.println("No --server was given, so the agent sells from a temporary directory of its own.");
        try (Directory directory = Directory.temporary();
                FleccClient office = FleccClient.embedded(directory)) {
            office.define(COMPONENT, ComponentSpec.of(PROPERTY, KeyType.INTEGER));
            office.map(COMPONENT, PROPERTY, Long.class, Flight.class).put(flightNumber, new Flight(OWN_FLIGHT_SEATS));
            return sellAndAudit(office);
        }
    }

    private int sellOn(String url) {
        FleccClient.Builder settings = FleccClient.builder();
        String token = Objects.requireNonNullElse(System.getenv("FLECC_TOKEN"), "");
        try (FleccClient client = (token.isEmpty() ? settings : settings.token(token)).connect(url)) {
            return sellAndAudit(client);
        }
    }

    private int sellAndAudit(FleccClient client) {
        try (TravelAgent agent = new TravelAgent(client, seller, flightNumber)) {
            while (confirmed < tickets && agent.sellTicket()) {
                confirmed++;
            }
        }
        Flight stored = client.view(COMPONENT, PropertySet.item(PROPERTY, flightNumber))
                .openMap(Long.class, Flight.class)
                .getOrDefault(flightNumber, new Flight(0));
        long tally = stored.tallies().getOrDefault(seller, 0L);
        System.out.printf(
                "flight %d: %d confirmed by %s, %d in its tally, %d free%n",
                flightNumber, confirmed, seller, tally, stored.freeSeats());
        return tally == confirmed ? 0 : AUDIT_FAILED;
    }

    private String advice(FleccException error) {
        return switch (error.kind()) {
            case DISCONNECTED -> "\nStart a server with: cargo run --release -p flecc-cli -- serve";
            case UNKNOWN_COMPONENT ->
                "\nLoad the flights with: cargo run --release -p airline-demo -- --server " + server;
            case OUTCOME_UNKNOWN -> "\nThe last ticket may have been sold, so it is not tried again.";
            default -> "";
        };
    }

    private int fail(@Nullable String message) {
        System.err.println("error: " + message);
        if (confirmed > 0) {
            System.err.println(seller + " had confirmed " + confirmed + " tickets by then.");
        }
        return COULD_NOT_RUN;
    }
}
