package io.flecc.examples;

import io.flecc.Component;
import io.flecc.ComponentSpec;
import io.flecc.Group;
import io.flecc.Image;
import io.flecc.Key;
import io.flecc.KeyType;
import io.flecc.MergeException;
import io.flecc.MergeItem;
import io.flecc.PropertySet;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.util.List;
import java.util.Optional;
import javax.sql.DataSource;

/**
 * A component that fronts an existing table, {@code stock (article BIGINT PRIMARY KEY, quantity BIGINT NOT NULL)}. An
 * item is an article's quantity, and any other columns are left alone.
 *
 * <p>Changes add up, so a push that was applied twice would corrupt the count. Each push's id is therefore stored in
 * the transaction that applies it.
 */
public final class StockTable implements Component {
    /** The one property, keyed by article. */
    public static final String PROPERTY = "stock";

    /** The declaration to host it under. */
    public static final ComponentSpec SPEC = ComponentSpec.of(PROPERTY, KeyType.INTEGER);

    /** A scope with more keys than this is read by one scan. */
    private static final int MOST_LOOKUPS = 100;

    /** The SQL states of a constraint's violation. */
    private static final String CONSTRAINT_CLASS = "23";

    private final DataSource database;

    /** Adds the table of push ids to the database, unless it is there. */
    public StockTable(DataSource database) throws SQLException {
        this.database = database;
        try (Connection connection = database.getConnection()) {
            execute(connection, """
                    CREATE TABLE IF NOT EXISTS flecc_pushes (
                        id VARCHAR(64) PRIMARY KEY,
                        stored_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)""");
        }
    }

    /** Books a delivery, and returns false if there is no such article. Call it in the owner's section only. */
    public boolean restock(long article, long quantity) throws SQLException {
        try (Connection connection = database.getConnection()) {
            return add(connection, article, quantity);
        }
    }

    @Override
    public void extract(PropertySet scope, Image image) throws SQLException {
        Optional<List<Key>> few = scope.domain(PROPERTY).keys(MOST_LOOKUPS);
        try (Connection connection = database.getConnection()) {
            if (few.isEmpty()) {
                select(connection, image, "SELECT article, quantity FROM stock");
            }
            for (Key key : few.orElse(List.of())) {
                select(connection, image, "SELECT article, quantity FROM stock WHERE article = ?", key.asLong());
            }
        }
    }

    @Override
    public void merge(Group group) throws SQLException {
        boolean committing = false;
        try (Connection connection = database.getConnection()) {
            connection.setAutoCommit(false);
            stage(connection, group);
            committing = true;
            connection.commit();
        } catch (SQLException failure) {
            if (committing) {
                throw MergeException.outcomeUnknown(failure);
            }
            if (String.valueOf(failure.getSQLState()).startsWith(CONSTRAINT_CLASS)) {
                throw MergeException.rejected("the table refuses the change: " + failure.getMessage());
            }
            throw failure;
        }
    }

    @Override
    public Stored hasStored(String pushId) throws SQLException {
        try (Connection connection = database.getConnection();
                PreparedStatement query = connection.prepareStatement("SELECT 1 FROM flecc_pushes WHERE id = ?");
                ResultSet rows = bind(query, pushId).executeQuery()) {
            return rows.next() ? Stored.YES : Stored.NO;
        }
    }

    /** Rolls back on any failure, since some drivers commit when a connection closes. */
    private static void stage(Connection connection, Group group) throws SQLException {
        try {
            for (MergeItem item : group.items()) {
                apply(connection, item);
            }
            execute(connection, "INSERT INTO flecc_pushes (id) VALUES (?)", group.id());
        } catch (SQLException | RuntimeException failure) {
            connection.rollback();
            throw failure;
        }
    }

    private static void apply(Connection connection, MergeItem item) throws SQLException {
        long article = item.key().asLong();
        Long base = item.base().value(Long.class);
        Long incoming = item.incoming().value(Long.class);
        if (base != null && incoming != null) {
            if (!add(connection, article, Math.subtractExact(incoming, base))) {
                throw MergeException.conflict("article " + article + " has been deleted");
            }
        } else if (item.isStale()) {
            throw MergeException.conflict("article " + article + " has changed since the view last saw it");
        } else if (incoming == null) {
            execute(connection, "DELETE FROM stock WHERE article = ?", article);
        } else {
            execute(connection, "INSERT INTO stock (article, quantity) VALUES (?, ?)", article, incoming);
        }
    }

    private static boolean add(Connection connection, long article, long quantity) throws SQLException {
        return execute(connection, "UPDATE stock SET quantity = quantity + ? WHERE article = ?", quantity, article) > 0;
    }

    private static void select(Connection connection, Image image, String sql, Object... values) throws SQLException {
        try (PreparedStatement query = connection.prepareStatement(sql);
                ResultSet rows = bind(query, values).executeQuery()) {
            while (rows.next()) {
                image.put(PROPERTY, rows.getLong("article"), rows.getLong("quantity"));
            }
        }
    }

    private static int execute(Connection connection, String sql, Object... values) throws SQLException {
        try (PreparedStatement statement = connection.prepareStatement(sql)) {
            return bind(statement, values).executeUpdate();
        }
    }

    private static PreparedStatement bind(PreparedStatement statement, Object... values) throws SQLException {
        for (int index = 0; index < values.length; index++) {
            statement.setObject(index + 1, values[index]);
        }
        return statement;
    }
}
