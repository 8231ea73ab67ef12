package io.flecc;

/** Totals over all components since a directory was opened. Only Flecc implements this. */
public interface DirectoryStatistics {
    /** Returns the clients that are connected now, each once for every component that it uses. */
    long clients();

    /** Returns the messages from clients, other than lease renewals. */
    long messagesIn();

    /** Returns the messages to clients, other than answers to lease renewals. */
    long messagesOut();

    /** Returns the lease renewals received. */
    long renewals();

    /** Returns the grants given. */
    long grants();

    /** Returns the recalls sent. */
    long recalls();

    /** Returns the pulls answered. */
    long pulls();

    /** Returns the items and deletions sent with pulls and grants. */
    long itemsSent();

    /** Returns the pushes committed. A repeated push counts once. */
    long commits();

    /** Returns the pushes answered with a failure. */
    long rejections();
}
