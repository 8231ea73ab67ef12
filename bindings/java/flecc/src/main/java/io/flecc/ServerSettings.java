package io.flecc;

import static java.util.Objects.requireNonNull;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/**
 * Who may reach an embedded {@link Directory} over the network. The settings are checked, and copied, when it starts to
 * listen. Not safe for use by several threads.
 */
public final class ServerSettings {
    private final List<Token> tokens = new ArrayList<>();
    private final List<String> hosts = new ArrayList<>();
    private final List<String> origins = new ArrayList<>();

    /** Nothing, or the certificate and the key. */
    private List<String> tlsFiles = List.of();

    private boolean unauthenticated;

    /** Starts from the defaults: no tokens, no TLS, and loopback only. */
    public ServerSettings() {}

    /** Adds a token. With none, whoever reaches the server is an admin of everything. */
    public ServerSettings token(Token token) {
        tokens.add(requireNonNull(token, "token"));
        return this;
    }

    /** Lets the server listen beyond loopback without tokens. */
    public ServerSettings allowUnauthenticated() {
        unauthenticated = true;
        return this;
    }

    /** Makes the server speak only TLS, with a certificate chain and its unencrypted key in PEM files. */
    public ServerSettings tls(Path certificate, Path key) {
        tlsFiles = List.of(certificate.toFile().getAbsolutePath(), key.toFile().getAbsolutePath());
        return this;
    }

    /** Adds a name that the server answers to, besides {@code localhost} and numeric addresses. */
    public ServerSettings allowHost(String name) {
        hosts.add(requireNonNull(name, "name"));
        return this;
    }

    /** Adds a site whose pages may call the server, such as {@code https://shop.example.com}. */
    public ServerSettings allowOrigin(String origin) {
        origins.add(requireNonNull(origin, "origin"));
        return this;
    }

    void write(Writer out) {
        out.flag(unauthenticated).count(tokens.size());
        tokens.forEach(token -> token.write(out));
        for (List<String> texts : List.of(hosts, origins, tlsFiles)) {
            out.count(texts.size());
            texts.forEach(out::text);
        }
    }
}
