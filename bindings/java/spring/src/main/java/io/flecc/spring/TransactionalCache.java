package io.flecc.spring;

import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;
import org.springframework.cache.Cache;
import org.springframework.cache.transaction.TransactionAwareCacheDecorator;
import org.springframework.transaction.support.TransactionSynchronization;
import org.springframework.transaction.support.TransactionSynchronizationManager;

/**
 * Holds writes back until their transaction ends. Unlike its superclass, by which Spring Boot finds the cache inside, it
 * drops none. Data can have changed although no commit is announced: in an inner transaction, in a commit whose outcome
 * is unknown, or before a write that is made from another callback.
 */
final class TransactionalCache extends TransactionAwareCacheDecorator {
    private final Executor cleanup;

    /** {@code cleanup} makes the evictions whose failure no caller hears of. */
    TransactionalCache(Cache target, Executor cleanup) {
        super(target);
        this.cleanup = cleanup;
    }

    @Override
    public void put(Object key, @Nullable Object value) {
        defer(() -> getTargetCache().put(key, value), () -> getTargetCache().evict(key));
    }

    @Override
    public void evict(Object key) {
        Runnable evict = () -> getTargetCache().evict(key);
        defer(evict, evict);
    }

    @Override
    public void clear() {
        defer(getTargetCache()::clear, getTargetCache()::clear);
    }

    private void defer(Runnable write, Runnable otherwise) {
        if (!TransactionSynchronizationManager.isSynchronizationActive()) {
            write.run();
            return;
        }
        TransactionSynchronizationManager.registerSynchronization(new TransactionSynchronization() {
            private Runnable onCommit = write;
            private boolean tried;

            @Override
            public void savepointRollback(Object savepoint) {
                onCommit = otherwise;
            }

            @Override
            public void afterCommit() {
                tried = true;
                onCommit.run();
            }

            @Override
            public void afterCompletion(int status) {
                if (!tried) {
                    cleanup.execute(otherwise);
                }
            }
        });
    }
}
