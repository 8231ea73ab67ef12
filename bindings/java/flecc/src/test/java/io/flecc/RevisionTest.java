package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import org.junit.jupiter.api.Test;

class RevisionTest extends Fixture {
    /** The revision comes first, so every other method has to pass it on. */
    private static ComponentSpec answering(long revision, String answer) {
        return SHOP.revision(revision)
                .property("gates", KeyType.STRING)
                .staticConflict("agent", "auditor", StaticConflict.ALWAYS)
                .link("notes", "item", "stock")
                .operation("which", answer);
    }

    private long answer() {
        return client.map("shop", "stock", Long.class, Long.class).call("which", 1L, null, Long.class);
    }

    @Test
    void anOlderDeclarationChangesNothing() {
        client.define("shop", answering(2, "2"));
        client.define("shop", answering(1, "1"));
        directory.define("shop", answering(0, "0"));
        assertFails(ErrorKind.REJECTED, () -> client.define("shop", answering(2, "9")));
        assertThat(answer()).isEqualTo(2);

        directory.define("shop", answering(3, "3"));
        assertThat(answer()).isEqualTo(3);
    }

    @Test
    void aNegativeRevisionIsRefused() {
        assertThatThrownBy(() -> SHOP.revision(-1)).hasMessageContaining("negative");
    }
}
