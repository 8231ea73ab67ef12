package io.flecc;

import static java.util.Objects.requireNonNull;

import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A secret, and what its bearer may do at a {@linkplain ServerSettings server}. Immutable. */
public final class Token {
    private final String name;
    private final String secret;
    private final Map<String, Rights> byComponent;
    private final @Nullable Rights elsewhere;

    private Token(String name, String secret, Map<String, Rights> byComponent, @Nullable Rights elsewhere) {
        this.name = name;
        this.secret = secret;
        this.byComponent = byComponent;
        this.elsewhere = elsewhere;
    }

    /**
     * Returns a token with no rights yet. The name appears in logs, and stays when the secret is replaced. A secret has
     * 20 to 1,024 characters: ASCII letters, digits and {@code -._~+/=}. That is checked when the server starts.
     */
    public static Token of(String name, String secret) {
        return new Token(requireNonNull(name, "name"), requireNonNull(secret, "secret"), Map.of(), null);
    }

    /** Returns this token with these rights on one component, in place of those of {@link #allowAll}. */
    public Token allow(String component, Rights rights) {
        Map<String, Rights> more = new HashMap<>(byComponent);
        more.put(requireNonNull(component, "component"), requireNonNull(rights, "rights"));
        return new Token(name, secret, more, elsewhere);
    }

    /** Returns this token with these rights on every component that {@link #allow} does not name. */
    public Token allowAll(Rights rights) {
        return new Token(name, secret, byComponent, requireNonNull(rights, "rights"));
    }

    void write(Writer out) {
        out.text(name).text(secret).optional(elsewhere, (own, rights) -> rights.write(own));
        out.count(byComponent.size());
        byComponent.forEach((component, rights) -> rights.write(out.text(component)));
    }

    /** Returns its name, and never its secret. */
    @Override
    public String toString() {
        return "Token[" + name + "]";
    }
}
