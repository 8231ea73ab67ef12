package io.flecc.compat;

import io.flecc.ComponentSpec;
import io.flecc.ErrorKind;
import io.flecc.FleccClient;
import io.flecc.FleccException;
import io.flecc.KeyType;
import io.flecc.MergePolicy;
import io.flecc.Mode;
import io.flecc.PropertySet;
import io.flecc.StaticConflict;
import java.util.Objects;

/**
 * The Java client of {@code scripts/test-compat}, which compiles it against the release. It does the same things as
 * {@code tests/examples/compat_client.rs}.
 */
public final class Client {
    private static final MergePolicy GUARD =
            MergePolicy.script("if incoming != () && incoming < 0 { throw \"oversold\" } incoming");

    private static final ComponentSpec SPEC = ComponentSpec.of("seats", KeyType.INTEGER, GUARD)
            .property("notes", KeyType.STRING)
            .operation("sell", "item >= args", "item -= args; item")
            .link("notes", "flight", "seats")
            .staticConflict("agent", "auditor", StaticConflict.ALWAYS);

    private Client() {}

    /** Takes a URL and the name of a component. */
    public static void main(String[] arguments) {
        String component = arguments[1];
        try (var client = FleccClient.connect(arguments[0]);
                var other = FleccClient.connect(arguments[0])) {
            client.define(component, SPEC);

            var seats = client.map(component, "seats", Long.class, Long.class);
            var watched = other.map(component, "seats", Long.class, Long.class);
            expect(10L, watched.get(1L));
            seats.merge(1L, 5L, Long::sum);
            expect(15L, watched.get(1L));
            expect(12L, seats.call("sell", 1L, 3, Long.class));
            expectFailure(ErrorKind.DECLINED, () -> seats.call("sell", 1L, 13, Long.class));
            expectFailure(ErrorKind.REJECTED, () -> seats.put(1L, -1L));
            expect(20L, seats.remove(2L));

            var weak = other.view(component, PropertySet.all("seats"))
                    .name("till")
                    .mode(Mode.WEAK)
                    .openMap(Long.class, Long.class);
            weak.put(3L, 30L);
            weak.push();
            expect(30L, seats.get(3L));
            seats.put(4L, 40L);
            weak.pull();
            expect(40L, weak.get(4L));
            expect(true, other.conflicts(component).names().contains("till"));

            var notes = client.map(component, "notes", String.class, String.class);
            notes.put("copy", Objects.requireNonNull(notes.get("large")));
        }
    }

    private static void expect(Object expected, Object found) {
        if (!expected.equals(found)) {
            throw new AssertionError("expected " + expected + ", but found " + found);
        }
    }

    private static void expectFailure(ErrorKind expected, Runnable call) {
        try {
            call.run();
        } catch (FleccException failure) {
            expect(expected, failure.kind());
            return;
        }
        throw new AssertionError("expected " + expected + ", but the call succeeded");
    }
}
