package io.flecc;

/** An entry of the static map, which overrides property sets for a pair of view names. */
public enum StaticConflict {
    /** The paper's 1: the two views conflict whatever their properties. */
    ALWAYS,
    /** The paper's 0: the application promises that they never do. */
    NEVER,
    /** The paper's -1, and the default: they conflict when their property sets overlap. */
    BY_PROPERTIES
}
