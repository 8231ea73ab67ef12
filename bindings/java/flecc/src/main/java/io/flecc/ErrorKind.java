package io.flecc;

import java.util.Locale;
import java.util.stream.Stream;

/** The cause of a {@link FleccException}, for programs to act on. Later versions may add kinds. */
public enum ErrorKind {
    /** An argument or a setting makes no sense. */
    INVALID_INPUT,
    /** The directory has no such component. */
    UNKNOWN_COMPONENT,
    /** The component declares no such property. */
    UNKNOWN_PROPERTY,
    /** The component declares no such operation. */
    UNKNOWN_OPERATION,
    /** A string key was given for an integer property, or the reverse. */
    WRONG_KEY_TYPE,
    /** An item lies outside the view's properties or the section's scope. */
    OUT_OF_SCOPE,
    /** An input is past one of the limits. */
    LIMIT_EXCEEDED,
    /** A trigger, a merge script or an operation does not compile, or failed as it ran. */
    SCRIPT,
    /** A hook threw. If it was a view's, its exception is the cause. */
    HOOK,
    /** Flecc was called from inside a section or a hook. */
    REENTRANT,
    /** The change was made on an item that somebody else has changed since. */
    CONFLICT,
    /** The component's merge refused the change. */
    REJECTED,
    /** An operation's guard was false, or one of its scripts threw a reason. */
    DECLINED,
    /** The grant under a strong section ended before the section could commit. */
    LEASE_LOST,
    /** The wait ran out. */
    TIMEOUT,
    /** The waiting thread was interrupted. Its interrupt flag stays set. */
    INTERRUPTED,
    /** The directory cannot be reached. */
    DISCONNECTED,
    /** Too much is waiting already. */
    OVERLOADED,
    /** The view, client or directory has been closed. */
    CLOSED,
    /** The store cannot read or write. */
    STORAGE,
    /** The other side, or the stored data, is of a version that this one does not understand. */
    INCOMPATIBLE,
    /** The other side broke the protocol. */
    PROTOCOL,
    /** The caller has not shown who it is. */
    UNAUTHORIZED,
    /** The caller lacks the right. */
    FORBIDDEN,
    /** The write may or may not have been committed. */
    OUTCOME_UNKNOWN,
    /** A fault in Flecc itself, or a kind that this version does not know. */
    OTHER;

    /** Returns the stable name of this kind, which is the same in every binding. */
    public String code() {
        return name().toLowerCase(Locale.ROOT);
    }

    static ErrorKind ofCode(String code) {
        return Stream.of(values())
                .filter(kind -> kind.code().equals(code))
                .findAny()
                .orElse(OTHER);
    }
}
