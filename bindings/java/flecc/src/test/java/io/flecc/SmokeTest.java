package io.flecc;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class SmokeTest extends Fixture {
    @Test
    void aMapAndAViewOfOtherClientsAgree() {
        View<Shelf> view = stockView(other).open(new Shelf());
        FleccMap<Long, Long> map = stock(client);
        map.put(1L, 5L);
        view.write(shelf -> shelf.stock.merge(1L, 2L, Long::sum));
        assertThat(map.get(1L)).isEqualTo(7);
        assertThat(view.read(Shelf::copy)).isEqualTo(map.snapshot());
    }

    @Test
    void aJavaComponentAndItsOwnerServeViews() {
        class Store implements Component {
            final Shelf shelf = new Shelf();

            @Override
            public void extract(PropertySet scope, Image image) throws Exception {
                shelf.extract(scope, image);
            }

            @Override
            public void merge(Group group) throws Exception {
                shelf.merge(group.items().stream().map(MergeItem::incoming).toList());
            }
        }
        Owner<Store> owner = directory.host("own", SHOP, new Store());
        FleccMap<Long, Long> map = client.map("own", "stock", Long.class, Long.class);
        map.put(1L, 5L);
        owner.update(STOCK, store -> store.shelf.stock.merge(1L, 2L, Long::sum));
        assertThat(map.get(1L)).isEqualTo(7);
    }
}
