package io.flecc;

import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** An application's own component, which refuses a negative count and remembers its pushes. */
class Ledger implements Component {
    final Map<Long, Long> stock = new ConcurrentHashMap<>();
    final Set<String> pushes = ConcurrentHashMap.newKeySet();

    @Override
    public void extract(PropertySet scope, Image image) {
        stock.forEach((key, count) -> image.put("stock", key, count));
    }

    @Override
    public void merge(Group group) throws Exception {
        group.rejectStale();
        if (group.items().stream()
                .map(item -> item.incoming().value(Long.class))
                .anyMatch(count -> count != null && count < 0)) {
            throw MergeException.rejected("a count cannot be negative");
        }
        group.items()
                .forEach(item -> stock.compute(
                        item.key().asLong(), (key, old) -> item.incoming().value(Long.class)));
        pushes.add(group.id());
    }

    @Override
    public Stored hasStored(String pushId) {
        return pushes.contains(pushId) ? Stored.YES : Stored.NO;
    }
}
