package io.flecc.examples;

import static io.flecc.airline.TravelAgent.COMPONENT;
import static io.flecc.airline.TravelAgent.PROPERTY;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.flecc.ComponentSpec;
import io.flecc.Directory;
import io.flecc.FleccClient;
import io.flecc.FleccMap;
import io.flecc.KeyType;
import io.flecc.airline.Flight;
import io.flecc.airline.Main;
import io.flecc.airline.TravelAgent;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The Java travel agent, alone and beside the Rust agents. */
class TravelAgentTest {
    private static final long FLIGHT = 7;
    private static final int SEATS = 1000;

    @TempDir
    Path folder;

    @AutoClose
    final Directory directory = Directory.temporary();

    final String url = directory.listen(0);

    @Test
    void twoJvmsAndARustProcessSellTheLastSeatsWithNoneOversoldOrLost() throws Exception {
        try (var loader = rustAgents(1)) {
            loader.exits(0);
        }
        try (var first = Program.java(folder, Rival.class, url, "first");
                var second = Program.java(folder, Rival.class, url, "second")) {
            first.line("ready");
            second.line("ready");
            // With more clients than seats, the Rust agents are still selling when the last seat goes.
            try (var rust = rustAgents(SEATS + 1)) {
                rust.exits(0);
                first.exits(0);
                second.exits(0);
                JsonNode report = new ObjectMapper().readTree("{" + rust.line("{"));
                assertThat(report.get("refused").asLong()).isPositive();
                assertSoldOut(
                        report.get("sold_before").asLong(),
                        Map.of(
                                "first",
                                Long.parseLong(first.line("confirmed ")),
                                "second",
                                Long.parseLong(second.line("confirmed ")),
                                report.get("seller").asText(),
                                report.get("confirmed").asLong()));
            }
        }
    }

    private void assertSoldOut(long soldBefore, Map<String, Long> confirmed) {
        assertThat(confirmed)
                .allSatisfy((seller, seats) -> assertThat(seats).as(seller).isPositive());
        assertThat(confirmed.values().stream().mapToLong(Long::longValue).sum()).isEqualTo(SEATS - soldBefore);
        JsonNode stored = storedFlight();
        assertThat(stored.get("sold").asLong()).isEqualTo(SEATS);
        confirmed.forEach(
                (seller, seats) -> assertThat(stored.get("sold_by").path(seller).asLong())
                        .as(seller)
                        .isEqualTo(seats));
        assertThat(stored.get("origin").asText()).isEqualTo("Zürich");
    }

    /** Holds back until the Rust agents have begun, then sells until the flight is full. */
    static final class Rival {
        public static void main(String[] arguments) {
            try (var client = FleccClient.connect(arguments[0]);
                    var agent = new TravelAgent(client, arguments[1], FLIGHT)) {
                var flights = flights(client);
                long free = flights.get(FLIGHT).freeSeats();
                System.out.println("ready");
                Program.until(() -> flights.get(FLIGHT).freeSeats() < free);
                long confirmed = 0;
                while (agent.sellTicket()) {
                    confirmed++;
                }
                System.out.println("confirmed " + confirmed);
            }
        }
    }

    @Test
    void theCommandStopsAtTheLastSeatAndKeepsFieldsThatItDoesNotKnow() throws Exception {
        directory.define(COMPONENT, ComponentSpec.of(PROPERTY, KeyType.INTEGER));
        try (var client = FleccClient.embedded(directory)) {
            client.map(COMPONENT, PROPERTY, Long.class, Object.class)
                    .put(FLIGHT, Map.of("seats", 10, "sold", 7, "sold_by", Map.of("desk", 4), "gate", "B2"));
        }
        assertThat(command(0, "--server", url, "--flight", FLIGHT)).contains("3 confirmed", "3 in its tally, 0 free");
        assertThat(storedFlight().at("/sold_by/desk").asLong()).isEqualTo(4);
        assertThat(storedFlight().get("gate").asText()).isEqualTo("B2");
        assertThat(command(2, "--server", url, "--flight", 8)).contains("the database has no flight 8");
    }

    @Test
    void withoutAServerTheCommandSellsFromItsOwnDirectory() throws Exception {
        assertThat(command(0)).contains("20 confirmed", "20 in its tally, 130 free");
    }

    @Test
    void theCommandSaysHowToStartAServerAndHowToLoadIt() throws Exception {
        try (var deaf = new Socket()) {
            deaf.bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0));
            assertThat(command(2, "--server", "http://127.0.0.1:" + deaf.getLocalPort()))
                    .contains("flecc-cli -- serve");
        }
        assertThat(command(2, "--server", url)).contains("airline-demo -- --server " + url);
    }

    @Test
    void thePullTriggerFollowsOthersSalesOnlyOnceTheFieldSaysThatSeatsAreScarce() {
        directory.define(COMPONENT, ComponentSpec.of(PROPERTY, KeyType.INTEGER));
        try (var client = FleccClient.embedded(directory)) {
            var flights = flights(client);
            flights.putAll(Map.of(1L, new Flight(100), 2L, new Flight(10)));
            try (var roomy = new TravelAgent(client, "roomy", 1);
                    var scarce = new TravelAgent(client, "scarce", 2)) {
                flights.putAll(Map.of(1L, new Flight(99), 2L, new Flight(9)));
                Program.until(() -> scarce.browse() == 9);
                assertThat(roomy.browse()).isEqualTo(100);
            }
        }
    }

    private static FleccMap<Long, Flight> flights(FleccClient client) {
        return client.map(COMPONENT, PROPERTY, Long.class, Flight.class);
    }

    private JsonNode storedFlight() {
        try (var client = FleccClient.embedded(directory)) {
            return client.map(COMPONENT, PROPERTY, Long.class, JsonNode.class).get(FLIGHT);
        }
    }

    private String command(int status, Object... arguments) throws Exception {
        try (var agent = Program.java(folder, Main.class, arguments)) {
            return agent.exits(status);
        }
    }

    private Program rustAgents(int clients) throws IOException {
        Path schedule = folder.resolve("flights.csv");
        Files.writeString(schedule, "id,seats,origin\n" + FLIGHT + "," + SEATS + ",Zürich\n");
        Path demo = Program.CHECKOUT
                .resolve(System.getenv().getOrDefault("CARGO_TARGET_DIR", "target"))
                .resolve(System.getProperty("flecc.test.cargoOutput"))
                .resolve("airline-demo");
        return Program.start(
                folder,
                demo,
                "--json",
                "--agents=1",
                "--seconds=100",
                "--clients=" + clients,
                "--server=" + url,
                "--flights=" + schedule);
    }
}
