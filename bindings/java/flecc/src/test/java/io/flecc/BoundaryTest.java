package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.logging.Handler;
import java.util.logging.LogRecord;
import java.util.logging.Logger;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import javax.management.ObjectName;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;

/** Handles, panics, logs and leaks. */
class BoundaryTest extends Fixture {
    @Test
    void aPanicIsAnExceptionAndWorkGoesOn() {
        assertFails(ErrorKind.OTHER, () -> Operation.PANIC.call(0, new Writer().text("on purpose")))
                .hasMessageContaining("panicked: on purpose");
        assertThat(stock(client).merge(1L, 1L, Long::sum)).isOne();
    }

    @Test
    void aPanicDuringACallLeavesItsOutcomeUnknown() {
        Writer request = new Writer().text("on purpose");
        assertFails(ErrorKind.OUTCOME_UNKNOWN, () -> Invocation.send(() -> Operation.PANIC.call(0, request)))
                .isInstanceOf(OutcomeUnknownException.class)
                .hasMessageContaining("panicked: on purpose");
    }

    @Test
    void aHandleOfAnotherKindOrNoneIsAnException() {
        assertFails(ErrorKind.CLOSED, () -> Operation.STATUS.call(client.handle));
        assertFails(ErrorKind.CLOSED, () -> Operation.CLIENT_STATISTICS.call(-1));
        assertFails(ErrorKind.INCOMPATIBLE, () -> Operation.CLIENT_DEFINE.call(client.handle, new Writer().count(99)));
        assertThat(Native.check(-1, -1)).isZero();
    }

    @Test
    void aClosedMapServesNothingThroughItsSuccessorsGate() {
        FleccMap<Long, Long> closed = stock(client);
        closed.put(1L, 1L);
        assertThat(closed.get(1L)).isOne();
        closed.close();
        for (int round = 0; round < 20; round++) {
            try (var successor = stock(client)) {
                assertThat(successor.size()).isOne();
                assertFails(ErrorKind.CLOSED, () -> closed.get(1L));
            }
        }
    }

    @Test
    void closingWhileOthersAreInCallsGivesThemExceptions() throws Exception {
        for (int round = 0; round < 20; round++) {
            FleccClient doomed = FleccClient.connect(url);
            FleccMap<Long, Long> map = stock(doomed);
            List<Runnable> calls = List.of(
                    () -> map.get(1L),
                    () -> map.merge(1L, 1L, Long::sum),
                    map::pull,
                    () -> stock(doomed).close());
            CountDownLatch busy = new CountDownLatch(calls.size());
            var callers = calls.stream()
                    .map(call -> run(() -> assertFails(ErrorKind.CLOSED, () -> {
                        call.run();
                        busy.countDown();
                        while (true) {
                            call.run();
                        }
                    })))
                    .toList();
            busy.await();
            if (round % 2 == 0) {
                map.close();
            }
            doomed.close();
            for (var caller : callers) {
                caller.result();
            }
        }
    }

    @Test
    void nativeLogsReachTheSystemLoggerOffTheNativeThread() throws Exception {
        BlockingQueue<String> heard = new LinkedBlockingQueue<>();
        Handler handler = new Handler() {
            @Override
            public void publish(LogRecord log) {
                heard.add(Thread.currentThread().getName() + " " + log.getLevel() + " " + log.getMessage());
            }

            @Override
            public void flush() {}

            @Override
            public void close() {}
        };
        Logger logger = Logger.getLogger("io.flecc");
        logger.addHandler(handler);
        try {
            AtomicBoolean broken = new AtomicBoolean();
            Ledger ledger = new Ledger() {
                @Override
                public void extract(PropertySet scope, Image image) {
                    image.put(broken.get() ? "misspelt" : "stock", 1, 1);
                }
            };
            directory.host("own", SHOP, ledger).update(STOCK, own -> broken.set(true));
            until(() -> heard.stream()
                    .anyMatch(line -> line.startsWith("flecc-logs SEVERE cannot tell") && line.contains("misspelt")));
        } finally {
            logger.removeHandler(handler);
        }
    }

    private static long handles() {
        return Operation.COUNT_HANDLES.call(0).number();
    }

    private static long gates() {
        Reader counts = Operation.COUNT_HANDLES.call(0);
        counts.number();
        return counts.number();
    }

    private static long globalReferences() throws Exception {
        Object dump = ManagementFactory.getPlatformMBeanServer()
                .invoke(
                        new ObjectName("com.sun.management:type=DiagnosticCommand"),
                        "threadPrint",
                        new Object[] {null},
                        new String[] {String[].class.getName()});
        Matcher count = Pattern.compile("JNI global refs: (\\d+)").matcher(dump.toString());
        assertThat(count.find()).isTrue();
        return Long.parseLong(count.group(1));
    }

    /** As the system sees them, so that threads which were never attached count too. */
    private static long fleccThreads() throws IOException {
        try (Stream<Path> tasks = Files.list(Path.of("/proc/self/task"))) {
            return tasks.map(BoundaryTest::nameOf)
                    .filter(name -> name.startsWith("flecc"))
                    .count();
        }
    }

    private static String nameOf(Path task) {
        try {
            return Files.readString(task.resolve("comm"));
        } catch (IOException ended) {
            return "";
        }
    }

    private static boolean hasWorkers() {
        return Thread.getAllStackTraces().keySet().stream()
                .anyMatch(thread -> thread.getName().matches("flecc-(worker|logs|blocking)"));
    }

    @Test
    @EnabledOnOs(OS.LINUX)
    void tenThousandViewsLeakNoThreadReferenceHandleOrObject() throws Exception {
        long handles = handles();
        stock(other).close();
        until(() -> !hasWorkers());
        globalReferences();
        long references = globalReferences();
        long threads = fleccThreads();
        int javaThreads = Thread.getAllStackTraces().size();
        long gates = gates();
        var objects = new ArrayList<java.lang.ref.WeakReference<Shelf>>();
        for (int round = 0; round < 20; round++) {
            try (FleccClient brief = FleccClient.embedded(directory)) {
                for (int index = 0; index < 500; index++) {
                    Shelf shelf = new Shelf();
                    objects.add(new java.lang.ref.WeakReference<>(shelf));
                    View<Shelf> view = stockView(index % 2 == 0 ? other : brief)
                            .onEvent(event -> {})
                            .open(shelf);
                    // The client closes the rest.
                    if (index % 50 != 1) {
                        view.close();
                    }
                }
            }
        }
        until(() -> !hasWorkers() && handles() <= handles && fleccThreads() <= threads);
        // The fixture's native threads may have been attached since. A leak would leave one for each round.
        assertThat(threads).isLessThan(20);
        until(() -> Thread.getAllStackTraces().size() <= javaThreads + threads);
        // The JIT compiler holds a few while it works.
        until(() -> globalReferences() <= references + 10);
        assertThat(gates() - gates).isLessThan(1000);
        until(() -> {
            System.gc();
            return objects.stream().filter(object -> object.get() != null).count() <= 1;
        });
    }
}
