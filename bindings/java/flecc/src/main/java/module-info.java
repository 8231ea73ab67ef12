/** Coherent replicas of your application's own objects. Start at {@link io.flecc.FleccClient}. */
module io.flecc {
    requires transitive org.jspecify;
    requires com.fasterxml.jackson.databind;
    requires com.fasterxml.jackson.datatype.jdk8;
    requires com.fasterxml.jackson.datatype.jsr310;

    exports io.flecc;
}
