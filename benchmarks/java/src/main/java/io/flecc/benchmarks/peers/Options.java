package io.flecc.benchmarks.peers;

import io.flecc.benchmarks.report.Row;
import io.flecc.benchmarks.report.Selection;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The command line, which {@code scripts/bench --help} explains. */
final class Options {
    final List<String> jvmOptions = new ArrayList<>();
    Timing timing = Timing.LONG;
    int passes = 3;
    boolean json;
    Path binaries = Path.of("target", "release");
    private @Nullable List<Row> chosenRows;
    private boolean quick;

    Options(String... arguments) {
        Iterator<String> words = List.of(arguments).iterator();
        while (words.hasNext()) {
            String option = words.next();
            switch (option) {
                case "--json" -> json = true;
                case "--quick" -> {
                    quick = true;
                    runOnce(Timing.QUICK);
                }
                case "--seconds" -> runOnce(Timing.ofSeconds(seconds(valueOf(option, words))));
                case "--only" -> chosenRows = Selection.of(valueOf(option, words));
                case "--binaries" -> binaries = Path.of(valueOf(option, words));
                case "--jvm-option" -> jvmOptions.add(valueOf(option, words));
                default -> throw new IllegalArgumentException("There is no option " + option + ".");
            }
        }
    }

    List<Row> rows() {
        if (chosenRows != null) {
            return chosenRows;
        }
        return quick ? Selection.quick() : Row.all();
    }

    private void runOnce(Timing chosen) {
        timing = chosen;
        passes = 1;
    }

    private static String valueOf(String option, Iterator<String> words) {
        if (!words.hasNext()) {
            throw new IllegalArgumentException(option + " needs a value.");
        }
        return words.next();
    }

    private static double seconds(String text) {
        double seconds = text.matches("\\d*\\.?\\d+") ? Double.parseDouble(text) : 0;
        if (seconds < 0.1 || seconds > 3600) {
            throw new IllegalArgumentException("--seconds takes a number from 0.1 to 3600, not '" + text + "'.");
        }
        return seconds;
    }
}
