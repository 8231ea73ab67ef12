package io.flecc.examples;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flecc.Component;
import io.flecc.Directory;
import io.flecc.ErrorKind;
import io.flecc.FleccClient;
import io.flecc.FleccMap;
import io.flecc.Group;
import io.flecc.Image;
import io.flecc.Mode;
import io.flecc.NotCommittedException;
import io.flecc.Owner;
import io.flecc.PropertySet;
import java.net.URI;
import java.nio.file.Path;
import java.sql.SQLException;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import javax.sql.DataSource;
import org.h2.jdbcx.JdbcDataSource;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** The component over an H2 database in a file. */
class StockTableTest {
    private static final int CRASHED = 42;

    @TempDir
    Path folder;

    enum Crash {
        BEFORE_STORING,
        AFTER_STORING,
        NEVER
    }

    @BeforeEach
    void createTheExistingTable() throws SQLException {
        try (var connection = database(folder).getConnection();
                var statement = connection.createStatement()) {
            statement.execute("""
                    CREATE TABLE stock (
                        article BIGINT PRIMARY KEY, quantity BIGINT NOT NULL CHECK (quantity >= 0), shelf VARCHAR(9));
                    INSERT INTO stock VALUES (7, 100, 'top'), (8, 5, 'bottom')""");
        }
    }

    @ParameterizedTest
    @CsvSource({"STRONG, AFTER_STORING, YES", "WEAK, AFTER_STORING, YES", "WEAK, BEFORE_STORING, NO"})
    void aPushInFlightAtACrashIsResentAndAppliedOnce(Mode mode, Crash crash, String answer) throws Exception {
        try (var crashing = Program.java(folder, Host.class, folder, 0, crash)) {
            String url = crashing.line("listening ");
            try (var client =
                    FleccClient.builder().timeout(Duration.ofMinutes(1)).connect(url)) {
                var stock = stock(client, mode);
                var sale = CompletableFuture.runAsync(() -> {
                    stock.merge(7L, -3L, Long::sum);
                    stock.push();
                });
                crashing.exits(CRASHED);
                assertThat(rows()).containsEntry(7L, crash == Crash.AFTER_STORING ? "97 top" : "100 top");
                assertThat(sale).isNotDone();

                try (var restarted =
                        Program.java(folder, Host.class, folder, URI.create(url).getPort(), Crash.NEVER)) {
                    sale.get();
                    assertThat(restarted.line("asked for " + crashing.line("merging ") + ": "))
                            .isEqualTo(answer);
                    stock.pull();
                    assertThat(stock.get(7L)).isEqualTo(97);
                    stock.close();
                }
            }
        }
        assertThat(rows()).containsEntry(7L, "97 top");
    }

    @Test
    void theOwnersChangeReachesAHolderAndAddsUpWithAnUnpushedSale() throws Exception {
        try (var directory = Directory.temporary();
                var client = FleccClient.embedded(directory)) {
            Owner<StockTable> owner = directory.host("shop", StockTable.SPEC, new StockTable(database(folder)));
            var strong = stock(client, Mode.STRONG);
            var weak = stock(client, Mode.WEAK);
            assertThat(strong.get(7L)).isEqualTo(100);
            weak.merge(7L, -3L, Long::sum);

            owner.update(PropertySet.item("stock", 7), table -> table.restock(7, 50));
            assertThat(strong.get(7L)).isEqualTo(150);
            weak.push();
            assertThat(strong.get(7L)).isEqualTo(147);
        }
        assertThat(rows()).containsEntry(7L, "147 top");
    }

    @Test
    void aGroupIsOneTransactionThatTheTablesConstraintsCanRefuse() throws Exception {
        try (var directory = Directory.temporary();
                var client = FleccClient.embedded(directory)) {
            directory.host("shop", StockTable.SPEC, new StockTable(database(folder)));
            var stock = stock(client, Mode.STRONG);
            assertThatThrownBy(() -> stock.putAll(Map.of(7L, 1L, 8L, -1L)))
                    .isInstanceOfSatisfying(
                            NotCommittedException.class,
                            error -> assertThat(error.kind()).isEqualTo(ErrorKind.REJECTED));
            assertThat(stock.snapshot()).isEqualTo(Map.of(7L, 100L, 8L, 5L));
            stock.put(9L, 1L);
            stock.remove(8L);
        }
        assertThat(rows()).isEqualTo(Map.of(7L, "100 top", 9L, "1 null"));
    }

    private static FleccMap<Long, Long> stock(FleccClient client, Mode mode) {
        return client.view("shop", PropertySet.all("stock")).mode(mode).openMap(Long.class, Long.class);
    }

    private static DataSource database(Path folder) {
        var database = new JdbcDataSource();
        database.setURL("jdbc:h2:" + folder.resolve("shop") + ";WRITE_DELAY=0");
        return database;
    }

    /** Each article's quantity and shelf, read without Flecc. */
    private Map<Long, String> rows() throws SQLException {
        Map<Long, String> found = new HashMap<>();
        try (var connection = database(folder).getConnection();
                var statement = connection.createStatement();
                var rows = statement.executeQuery("SELECT article, quantity, shelf FROM stock")) {
            while (rows.next()) {
                found.put(rows.getLong(1), rows.getLong(2) + " " + rows.getString(3));
            }
        }
        return found;
    }

    /** The owner's process, which can die inside the merge hook and so before any acknowledgement. */
    record Host(StockTable table, Crash crash) implements Component {
        @SuppressWarnings("try") // The connection only keeps the database open, as a pool would.
        public static void main(String[] arguments) throws Exception {
            Path folder = Path.of(arguments[0]);
            try (var pooled = database(folder).getConnection();
                    var directory =
                            Directory.builder().lease(Duration.ofSeconds(2)).open(folder.resolve("flecc"))) {
                var host = new Host(new StockTable(database(folder)), Crash.valueOf(arguments[2]));
                directory.host("shop", StockTable.SPEC, host);
                System.out.println("listening " + directory.listen(Integer.parseInt(arguments[1])));
                System.in.readAllBytes();
            }
        }

        @Override
        public void extract(PropertySet scope, Image image) throws SQLException {
            table.extract(scope, image);
        }

        @Override
        public void merge(Group group) throws SQLException {
            System.out.println("merging " + group.id());
            dieIf(Crash.BEFORE_STORING);
            table.merge(group);
            dieIf(Crash.AFTER_STORING);
        }

        @Override
        public Stored hasStored(String pushId) throws SQLException {
            Stored answer = table.hasStored(pushId);
            System.out.println("asked for " + pushId + ": " + answer);
            return answer;
        }

        private void dieIf(Crash point) {
            if (crash == point) {
                Runtime.getRuntime().halt(CRASHED);
            }
        }
    }
}
