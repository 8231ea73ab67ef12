package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SecurityTest extends Fixture {
    private static final String CLERK = "the-clerks-own-secret";
    private static final String READER = "the-readers-own-secret";
    private static final String CERTIFY = "openssl req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt"
            + " -subj /CN=flecc -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";

    @Test
    void tokensHoldClientsToTheirRightsOverTls(@TempDir Path folder) throws Exception {
        var openssl = new ProcessBuilder(CERTIFY.split(" ", -1)).directory(folder.toFile());
        assertThat(openssl.start().waitFor()).isZero();
        Path certificate = folder.resolve("server.crt");
        PropertySet first = PropertySet.item("stock", 1);
        ServerSettings settings = new ServerSettings()
                .token(Token.of("clerk", CLERK).allow("shop", Rights.WRITE.within(first)))
                .token(Token.of("reader", READER).allowAll(Rights.READ))
                .tls(certificate, folder.resolve("server.key"));
        var address = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
        String guarded = directory.listen(address, settings);

        FleccClient.Builder builder = FleccClient.builder();
        assertFails(ErrorKind.DISCONNECTED, () -> builder.connect(guarded));
        builder.trustPem(Files.readString(certificate));
        assertFails(ErrorKind.UNAUTHORIZED, () -> builder.connect(guarded));
        try (FleccClient clerk = builder.token(CLERK).connect(guarded);
                FleccClient reader = builder.token(READER).connect(guarded)) {
            assertFails(ErrorKind.FORBIDDEN, () -> stock(clerk));
            clerk.view("shop", first).openMap(Long.class, Long.class).put(1L, 5L);
            assertThat(stock(reader).get(1L)).isEqualTo(5);
            assertFails(ErrorKind.FORBIDDEN, () -> stock(reader).put(1L, 6L));
        }
        settings.token(Token.of("short", "1234"));
        assertFails(ErrorKind.INVALID_INPUT, () -> directory.listen(address, settings));
    }
}
