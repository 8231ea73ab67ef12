package io.flecc;

import java.time.Duration;

/** The end of a timeout, on {@link System#nanoTime}'s clock. */
record Deadline(long nanoTime) {
    /** Far enough to be never, and near enough not to overflow. */
    private static final Duration LONGEST = Duration.ofDays(100 * 365);

    static Deadline after(long nanos) {
        return new Deadline(System.nanoTime() + nanos);
    }

    static Deadline never() {
        return after(LONGEST.toNanos());
    }

    long remainingNanos() {
        return Math.max(0, nanoTime - System.nanoTime());
    }

    /** Checks a duration that the application has given. */
    static long nanosOf(String setting, Duration duration) {
        if (duration.isNegative()) {
            throw new IllegalArgumentException(setting + " cannot be negative, but is " + duration);
        }
        return (duration.compareTo(LONGEST) > 0 ? LONGEST : duration).toNanos();
    }
}
