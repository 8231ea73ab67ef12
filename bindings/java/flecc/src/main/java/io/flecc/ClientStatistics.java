package io.flecc;

/** A client's traffic since it was made. Only Flecc implements this. */
public interface ClientStatistics {
    /** Returns the messages to the directory, other than lease renewals. */
    long messagesSent();

    /** Returns the messages from the directory, other than answers to lease renewals. */
    long messagesReceived();

    /** Returns the lease renewals sent. */
    long renewals();
}
