package io.flecc;

/** The type of a property's keys. */
public enum KeyType {
    /** Signed 64-bit integers: {@link Long} in a map. */
    INTEGER,
    /** Strings, ordered by their UTF-8 bytes. */
    STRING
}
