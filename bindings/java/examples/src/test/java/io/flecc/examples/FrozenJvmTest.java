package io.flecc.examples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flecc.ComponentSpec;
import io.flecc.Directory;
import io.flecc.FleccClient;
import io.flecc.FleccMap;
import io.flecc.KeyType;
import io.flecc.MergePolicy;
import io.flecc.NotCommittedException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A JVM is stopped while it holds a grant, and wakes after its lease has ended and somebody else has written. */
class FrozenJvmTest {
    private static final String SEAT = "12A";

    /** Created while the JVM is frozen, so whatever it does after seeing this begins after the other's commit. */
    private static final Path OVERTAKEN = Path.of("overtaken");

    @TempDir
    Path folder;

    @Test
    void itsFirstStrongReadOnWakingIsFresh() throws Exception {
        assertThat(freezeAndOvertake("read")).contains("first read: Bob");
    }

    @Test
    void theCommitOfItsOpenWriteSectionIsFenced() throws Exception {
        assertThat(freezeAndOvertake("write")).contains("not committed: LEASE_LOST");
    }

    private String freezeAndOvertake(String activity) throws Exception {
        try (var directory = Directory.builder().lease(Duration.ofSeconds(2)).temporary();
                var client = FleccClient.embedded(directory)) {
            // Under this policy, a late write that reached the merge would win.
            directory.define("cabin", ComponentSpec.of("seats", KeyType.STRING, MergePolicy.REPLACE));
            var seats = client.map("cabin", "seats", String.class, String.class);
            seats.put(SEAT, "nobody");
            try (var sleeper = Program.java(folder, Sleeper.class, directory.listen(0), activity)) {
                sleeper.line("holding");
                sleeper.signal("STOP");
                assertThat(seats.put(SEAT, "Bob")).isEqualTo("nobody");
                Files.createFile(folder.resolve(OVERTAKEN));
                sleeper.signal("CONT");

                String output = sleeper.exits(0);
                assertThat(output).contains("afterwards: Bob");
                assertThat(seats.get(SEAT)).isEqualTo("Bob");
                return output;
            }
        }
    }

    /** It spins rather than waits, so that on waking it races the native thread that would notice the lapse. */
    static final class Sleeper {
        public static void main(String[] arguments) throws Exception {
            try (var client = FleccClient.connect(arguments[0])) {
                var seats = client.map("cabin", "seats", String.class, String.class);
                if (arguments[1].equals("read")) {
                    read(seats);
                } else {
                    write(seats);
                }
                System.out.println("afterwards: " + seats.get(SEAT));
            }
        }

        private static void read(FleccMap<String, String> seats) {
            System.out.println("holding " + seats.get(SEAT));
            while (true) {
                boolean overtaken = Files.exists(OVERTAKEN);
                String passenger = seats.get(SEAT);
                if (overtaken) {
                    System.out.println("first read: " + passenger);
                    return;
                }
            }
        }

        private static void write(FleccMap<String, String> seats) {
            try {
                seats.compute(SEAT, (seat, passenger) -> {
                    System.out.println("holding " + passenger);
                    while (!Files.exists(OVERTAKEN)) {
                        Thread.onSpinWait();
                    }
                    return "Alice";
                });
            } catch (NotCommittedException fenced) {
                System.out.println("not committed: " + fenced.kind());
            }
        }
    }
}
