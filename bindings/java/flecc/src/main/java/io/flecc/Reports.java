package io.flecc;

import java.util.List;
import java.util.OptionalLong;

/** Reads what the native library reports. The public types are interfaces, so that they can gain members. */
final class Reports {
    private record RejectedGroup(FleccException error, List<Change> changes) implements Rejection {}

    private record ItemChange(Item base, Item written) implements Change {}

    private record PullResult(long items, long unanswered) implements Pulled {}

    private record ViewStatus(
            Mode mode,
            Commit commit,
            PropertySet properties,
            boolean isConnected,
            long pending,
            OptionalLong unseen,
            long items)
            implements Status {}

    private record ClientTotals(long messagesSent, long messagesReceived, long renewals) implements ClientStatistics {}

    private record DirectoryTotals(
            long clients,
            long messagesIn,
            long messagesOut,
            long renewals,
            long grants,
            long recalls,
            long pulls,
            long itemsSent,
            long commits,
            long rejections)
            implements DirectoryStatistics {}

    private record Matrices(List<String> names, List<List<StaticConflict>> staticMap, List<List<Boolean>> effective)
            implements ConflictMatrices {}

    private Reports() {}

    static Rejection rejection(Reader in, Codec codec) {
        return new RejectedGroup(
                in.error(), in.list(change -> new ItemChange(Item.read(change, codec), Item.read(change, codec))));
    }

    static Pulled pulled(Reader in) {
        return new PullResult(in.number(), in.number());
    }

    static Status status(Reader in) {
        return new ViewStatus(
                Mode.values()[in.tag()],
                Commit.values()[in.tag()],
                PropertySet.read(in),
                in.flag(),
                in.number(),
                in.flag() ? OptionalLong.of(in.number()) : OptionalLong.empty(),
                in.number());
    }

    static ClientStatistics clientStatistics(Reader in) {
        return new ClientTotals(in.number(), in.number(), in.number());
    }

    static DirectoryStatistics directoryStatistics(Reader in) {
        return new DirectoryTotals(
                in.number(),
                in.number(),
                in.number(),
                in.number(),
                in.number(),
                in.number(),
                in.number(),
                in.number(),
                in.number(),
                in.number());
    }

    static ConflictMatrices conflicts(Reader in) {
        return new Matrices(
                in.list(Reader::text),
                in.list(row -> row.list(cell -> StaticConflict.values()[cell.tag()])),
                in.list(row -> row.list(Reader::flag)));
    }
}
