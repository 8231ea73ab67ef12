package io.flecc;

import java.util.List;

/** Answers the directory's upcalls with a component's hooks. */
record HostedComponent(Component component, Codec codec) implements Upcalls.Target {
    private record IncomingGroup(String id, List<MergeItem> items) implements Group {}

    private record ThreeSides(Item base, Item current, Item incoming, boolean isStale) implements MergeItem {}

    @Override
    public void call(Upcalls.Reason reason, Reader arguments, Writer result) throws Exception {
        switch (reason) {
            case EXTRACT -> {
                Image image = new Image(codec);
                component.extract(PropertySet.read(arguments), image);
                image.write(result);
            }
            case MERGE -> merge(new IncomingGroup(arguments.text(), arguments.list(this::readItem)), result);
            case HAS_STORED -> result.choice(component.hasStored(arguments.text()));
            default -> throw new IllegalArgumentException("a component has no hook for " + reason);
        }
    }

    private MergeItem readItem(Reader in) {
        return new ThreeSides(Item.read(in, codec), Item.read(in, codec), Item.read(in, codec), in.flag());
    }

    private void merge(Group group, Writer verdict) throws Exception {
        try {
            component.merge(group);
            verdict.flag(false);
        } catch (MergeException refusal) {
            refusal.write(verdict.flag(true));
        }
    }
}
