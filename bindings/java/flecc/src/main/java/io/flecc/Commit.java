package io.flecc;

/** When a strong write section returns. */
public enum Commit {
    /** Once the change is on stable storage. */
    DURABLE,
    /**
     * At once. The change stays in the view until a push, a trigger, a recall or close. <b>It is lost if the JVM ends
     * before that.</b>
     */
    DEFERRED
}
