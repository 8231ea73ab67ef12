package io.flecc;

/** A directory's limits on size and count, which its clients keep to as well. */
public enum Limit {
    /** The longest value, as JSON text. Default 4 MiB. */
    VALUE_BYTES,
    /** The longest string key or name. Default 1 KiB. */
    KEY_BYTES,
    /** The largest push or request. Default 64 MiB. */
    REQUEST_BYTES,
    /** How deeply a value's arrays and objects may nest. Default 128. */
    JSON_DEPTH,
    /** The most separate values and intervals in a property set. Default 1,000,000. */
    PROPERTY_SET_VALUES,
    /** The longest trigger or merge script. Default 64 KiB. */
    SCRIPT_BYTES,
    /** The most steps in one run of a script. Default 100,000. */
    SCRIPT_OPERATIONS,
    /** The most that a view keeps of unpushed and rejected changes. Default 64 MiB. */
    BACKLOG_BYTES,
    /** The most views of one component. Default 1,000,000. */
    VIEWS,
    /** The most requests that one connection may have waiting at the directory. Default 100,000. */
    WAITING_REQUESTS,
    /** The most that may queue for a slow connection before it is cut. Default 256 MiB. */
    OUTBOX_BYTES
}
