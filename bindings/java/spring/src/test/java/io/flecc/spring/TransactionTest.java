package io.flecc.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import io.flecc.Directory;
import io.flecc.spring.Application.Service;
import io.micrometer.core.instrument.MeterRegistry;
import java.util.concurrent.Callable;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.cache.Cache;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.jdbc.datasource.DataSourceTransactionManager;
import org.springframework.jdbc.datasource.embedded.EmbeddedDatabase;
import org.springframework.jdbc.datasource.embedded.EmbeddedDatabaseBuilder;
import org.springframework.jdbc.datasource.embedded.EmbeddedDatabaseType;
import org.springframework.transaction.TransactionDefinition;
import org.springframework.transaction.support.TransactionSynchronization;
import org.springframework.transaction.support.TransactionSynchronizationManager;
import org.springframework.transaction.support.TransactionTemplate;

/** A cache of one row of a real database, which a third instance with {@code transaction-aware} changes. */
class TransactionTest extends Fixture {
    private final EmbeddedDatabase database = new EmbeddedDatabaseBuilder()
            .setType(EmbeddedDatabaseType.H2)
            .generateUniqueName(true)
            .build();
    private final JdbcTemplate sql = new JdbcTemplate(database);
    private ConfigurableApplicationContext third;
    private Service aware;

    @BeforeAll
    void startThird() {
        sql.execute("create table book (title varchar) as select 'old'");
        third = Application.start(url, "flecc.transaction-aware=true", "flecc.caches.strong.mode=strong");
        aware = third.getBean(Service.class);
    }

    @AfterAll
    void stopThird() {
        third.close();
        database.shutdown();
    }

    @BeforeEach
    void reset() {
        change("old");
        aware.evictAll("strong");
    }

    private void change(String title) {
        sql.update("update book set title = ?", title);
    }

    private String query() {
        return sql.queryForObject("select title from book", String.class);
    }

    private Object read(Service instance) throws Exception {
        return instance.load("strong", 1, this::query);
    }

    /** Commits if the work returns true. Each transaction is a new one, and reads from a snapshot. */
    private void transact(Callable<Boolean> work) {
        TransactionTemplate transaction = new TransactionTemplate(new DataSourceTransactionManager(database));
        transaction.setPropagationBehavior(TransactionDefinition.PROPAGATION_REQUIRES_NEW);
        transaction.setIsolationLevel(TransactionDefinition.ISOLATION_REPEATABLE_READ);
        transaction.executeWithoutResult(status -> {
            try {
                if (!work.call()) {
                    status.setRollbackOnly();
                }
            } catch (Exception failure) {
                throw new AssertionError(failure);
            }
        });
    }

    private static void write(Service writer, String write) {
        switch (write) {
            case "evict" -> writer.evict("strong", 1);
            case "all" -> writer.evictAll("strong");
            default -> writer.put("strong", 1, "new");
        }
    }

    private void changeWhileAnotherReads(Service writer, String write) {
        transact(() -> {
            change("new");
            write(writer, write);
            assertThat(run(() -> read(b)).get()).isEqualTo("old");
            return true;
        });
    }

    @ParameterizedTest
    @ValueSource(strings = {"evict", "all", "put"})
    void aWriteWaitsForTheCommitSoNoLoadBeforeThatOutlivesIt(String write) throws Exception {
        changeWhileAnotherReads(aware, write);
        assertThat(read(b)).isEqualTo("new");
    }

    @Test
    void withoutTheSettingALoadBeforeTheCommitStoresTheOldRow() throws Exception {
        changeWhileAnotherReads(a, "evict");
        assertThat(query()).isEqualTo("new");
        assertThat(read(b)).isEqualTo("old");
    }

    @ParameterizedTest
    @ValueSource(strings = {"evict", "all", "put"})
    void aRollbackStillRemovesTheEntryOfWhatAnInnerTransactionCommitted(String write) throws Exception {
        assertThat(read(b)).isEqualTo("old");
        transact(() -> {
            transact(() -> {
                change("new");
                return true;
            });
            write(aware, write);
            return false;
        });
        assertThat(read(b)).isEqualTo("new");
    }

    @Test
    void anEvictionFromACallbackAfterTheCommitIsMade() throws Exception {
        assertThat(read(b)).isEqualTo("old");
        transact(() -> {
            change("new");
            TransactionSynchronizationManager.registerSynchronization(new TransactionSynchronization() {
                @Override
                public void afterCommit() {
                    aware.evict("strong", 1);
                }
            });
            return true;
        });
        assertThat(read(b)).isEqualTo("new");
    }

    @Test
    void aPutThatIsRolledBackToASavepointIsNotStored() throws Exception {
        TransactionTemplate nested = new TransactionTemplate(new DataSourceTransactionManager(database));
        nested.setPropagationBehavior(TransactionDefinition.PROPAGATION_NESTED);
        transact(() -> {
            nested.executeWithoutResult(status -> {
                change("new");
                aware.put("strong", 1, "new");
                status.setRollbackOnly();
            });
            return true;
        });
        assertThat(read(b)).isEqualTo("old");
    }

    @Test
    void aRollbackWaitsForNoEvictionWhileTheDirectoryIsDown() throws Exception {
        Directory failing = patientDirectory().temporary();
        try (failing;
                var cutOff = Application.start(failing.listen(0), "flecc.transaction-aware=true", "flecc.timeout=1h")) {
            Cache books = cache(cutOff, "books");
            books.put(1, "one");
            failing.close();
            until(() -> !cutOff.getBean(FleccCacheManager.class).store.isConnected());
            var rollback = run(() -> {
                transact(() -> {
                    books.evict(1);
                    return false;
                });
                return "ended";
            });
            assertThat(rollback.get(1, TimeUnit.MINUTES)).isEqualTo("ended");
        }
    }

    @Test
    void aRollbackStoresNoPut() throws Exception {
        transact(() -> {
            change("new");
            aware.put("strong", 1, "new");
            return false;
        });
        assertThat(read(b)).isEqualTo("old");
    }

    @Test
    void aLoadInAnOlderSnapshotStoresTheOldRow() throws Exception {
        transact(() -> {
            assertThat(query()).isEqualTo("old");
            run(() -> {
                        change("new");
                        b.evict("strong", 1);
                        return null;
                    })
                    .get();
            assertThat(read(aware)).isEqualTo("old");
            return true;
        });
        assertThat(query()).isEqualTo("new");
        assertThat(read(b)).isEqualTo("old");
    }

    @Test
    void aLoadStoresWhatItsTransactionHasNotCommitted() throws Exception {
        transact(() -> {
            change("new");
            assertThat(read(aware)).isEqualTo("new");
            return false;
        });
        assertThat(query()).isEqualTo("old");
        assertThat(read(b)).isEqualTo("new");
    }

    @Test
    void aWriteThatFailsAfterTheCommitIsThrownAndTheLaterOnesStillEvict() throws Exception {
        assertThat(read(b)).isEqualTo("old");
        assertThatIllegalArgumentException()
                .isThrownBy(() -> transact(() -> {
                    change("new");
                    aware.put("strong", 2, new Object());
                    aware.evict("strong", 1);
                    return true;
                }));
        assertThat(query()).isEqualTo("new");
        assertThat(read(b)).isEqualTo("new");
    }

    @Test
    void theCachesKeepTheirMeters() {
        var puts = third.getBean(MeterRegistry.class).get("cache.puts").functionCounter();
        double before = puts.count();
        aware.put("strong", 1, "new");
        assertThat(puts.count()).isEqualTo(before + 1);
    }
}
