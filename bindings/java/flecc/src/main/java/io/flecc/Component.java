package io.flecc;

/**
 * Your own data, served through {@link Directory#host}.
 *
 * <p>The hooks and the {@link Owner}'s sections run one at a time on a daemon thread of the component's own, so they
 * need no locks, and may block. They must not call Flecc. The data must change only in {@link #merge} and in the
 * owner's sections, or views will not learn of it. What a hook throws is logged here, and reaches views as text.
 */
public interface Component {
    /** Puts every item of {@code scope} into {@code image}. An item that is left out does not exist. */
    void extract(PropertySet scope, Image image) throws Exception;

    /**
     * Stores the whole group, or none of it and throws. What is stored may differ from what came in. Views are told that
     * the group is committed as soon as this returns.
     *
     * @throws MergeException to say why not. Any other exception says that the hook failed and stored nothing
     */
    void merge(Group group) throws Exception;

    /**
     * Says whether the group with this {@linkplain Group#id id} was stored. It is asked when a client resends a push
     * after a restart. Without an answer, the client learns only that the outcome is unknown.
     */
    default Stored hasStored(String pushId) throws Exception {
        return Stored.UNKNOWN;
    }

    /** The answers to {@link Component#hasStored}. */
    enum Stored {
        /** The group was stored, and is not merged again. */
        YES,
        /** It was not, and is merged now. */
        NO,
        /** The component cannot tell. */
        UNKNOWN
    }
}
