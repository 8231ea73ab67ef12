package io.flecc;

import static java.util.Objects.requireNonNull;

import java.util.List;
import java.util.Objects;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A view's triggers: Rhai boolean expressions over {@code t}, {@code pending}, {@code unseen} and the view's own
 * {@linkplain ViewBuilder#variable variables}. It is immutable.
 *
 * <pre>{@code
 * Triggers.none().push("pending >= 10 || t > 500").pull("unseen > 0")
 * }</pre>
 */
public final class Triggers {
    private static final Triggers NONE = new Triggers(null, null, null);

    /** Skips comments, literals, members and calls. What is left in group 1 may be a variable. */
    private static final Pattern TOKEN = Pattern.compile(
            "//[^\\n]*+|/\\*.*?\\*/|\"(?:[^\"\\\\]++|\\\\.)*+\"|'(?:[^'\\\\]|\\\\.)'|\\.\\.|\\.\\s*+\\w++|\\w++\\s*+\\(|(\\w++)",
            Pattern.DOTALL);

    private final @Nullable String push;
    private final @Nullable String pull;
    private final @Nullable String validity;

    private Triggers(@Nullable String push, @Nullable String pull, @Nullable String validity) {
        this.push = push;
        this.pull = pull;
        this.validity = validity;
    }

    /** Returns no trigger. */
    public static Triggers none() {
        return NONE;
    }

    /** Returns these triggers with one on which the view pushes what it has. */
    public Triggers push(String expression) {
        return new Triggers(requireNonNull(expression, "expression"), pull, validity);
    }

    /** Returns these triggers with one on which a weak view pulls. */
    public Triggers pull(String expression) {
        return new Triggers(push, requireNonNull(expression, "expression"), validity);
    }

    /**
     * Returns these triggers with one that says, at a pull or a request for a grant, that the component's copy is not
     * good enough: the directory first gathers unpushed changes from the conflicting views.
     */
    public Triggers validity(String expression) {
        return new Triggers(push, pull, requireNonNull(expression, "expression"));
    }

    /** The words that may be the view's own variables. Compiling the expressions decides. */
    List<String> names() {
        return Stream.of(push, pull, validity)
                .filter(Objects::nonNull)
                .flatMap(expression -> TOKEN.matcher(expression).results())
                .map(token -> token.group(1))
                .filter(name -> name != null && !Variables.BUILT_IN.contains(name))
                .distinct()
                .toList();
    }

    void write(Writer out) {
        out.optional(push, Writer::text).optional(pull, Writer::text).optional(validity, Writer::text);
    }

    @Override
    public boolean equals(@Nullable Object other) {
        return other instanceof Triggers triggers
                && Objects.equals(push, triggers.push)
                && Objects.equals(pull, triggers.pull)
                && Objects.equals(validity, triggers.validity);
    }

    @Override
    public int hashCode() {
        return Objects.hash(push, pull, validity);
    }

    @Override
    public String toString() {
        return "Triggers[push=" + push + ", pull=" + pull + ", validity=" + validity + "]";
    }
}
