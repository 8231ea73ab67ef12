package io.flecc.faults;

import io.flecc.FleccClient;
import io.flecc.FleccException;
import io.flecc.FleccMap;
import java.io.IOException;
import java.io.OutputStream;
import java.util.function.Supplier;

/** The fault runner's Java client: one thread for each plan, until it is killed or its input ends. */
public final class Client {
    private Client() {}

    /** Takes the server's URL, then for each worker the stem of its plan's and its history's names. */
    public static void main(String[] arguments) throws IOException {
        Thread.setDefaultUncaughtExceptionHandler((thread, cause) -> {
            cause.printStackTrace();
            Runtime.getRuntime().halt(1);
        });
        FleccClient client = persist(() -> FleccClient.connect(arguments[0]));
        FleccMap<Long, Long> map = persist(() -> client.map("faults", "items", Long.class, Long.class));
        for (int index = 1; index < arguments.length; index++) {
            Thread thread = new Thread(new Worker(client, map, arguments[index]));
            thread.setDaemon(true);
            thread.start();
        }
        // The runner checks that this is its own clock.
        System.out.println(System.nanoTime());
        System.in.transferTo(OutputStream.nullOutputStream());
    }

    private static <T> T persist(Supplier<T> attempt) {
        for (int attemptsLeft = 100; ; attemptsLeft--) {
            try {
                return attempt.get();
            } catch (FleccException failure) {
                if (!failure.isRetryable() || attemptsLeft == 0) {
                    throw failure;
                }
                Worker.rest(Worker.REST_AFTER_FAILURE_MS);
            }
        }
    }
}
