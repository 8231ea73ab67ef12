package io.flecc;

/** The result of a pull. Only Flecc implements this. */
public interface Pulled {
    /** Returns how many items and deletions the directory sent. */
    long items();

    /** Returns how many conflicting views did not answer in time, if the validity trigger fired. */
    long unanswered();
}
