package io.flecc;

import com.google.common.collect.testing.ConcurrentMapTestSuiteBuilder;
import com.google.common.collect.testing.TestStringMapGenerator;
import com.google.common.collect.testing.features.CollectionFeature;
import com.google.common.collect.testing.features.CollectionSize;
import com.google.common.collect.testing.features.MapFeature;
import java.util.Collections;
import java.util.Map;
import java.util.stream.Stream;
import junit.framework.TestCase;
import junit.framework.TestSuite;
import org.junit.jupiter.api.DynamicContainer;
import org.junit.jupiter.api.DynamicNode;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.TestFactory;

/** Guava's suite for {@code ConcurrentMap}, on strong, durable maps. */
class MapContractTest extends Fixture {
    @TestFactory
    DynamicNode keepsTheContract() {
        return suiteFor(other.map("shop", "notes", String.class, String.class), CollectionSize.ANY);
    }

    @TestFactory
    DynamicNode keepsItWithRoomForOneItem() {
        ViewBuilder view = other.view("shop", PropertySet.all("notes")).capacity(1);
        return suiteFor(view.openMap(String.class, String.class), CollectionSize.SEVERAL);
    }

    private static DynamicNode suiteFor(FleccMap<String, String> map, CollectionSize size) {
        var generator = new TestStringMapGenerator() {
            @Override
            protected Map<String, String> create(Map.Entry<String, String>[] entries) {
                map.clear();
                Stream.of(entries).forEach(entry -> map.put(entry.getKey(), entry.getValue()));
                return map;
            }
        };
        return nodeOf(ConcurrentMapTestSuiteBuilder.using(generator)
                .named("FleccMap")
                .withFeatures(MapFeature.GENERAL_PURPOSE, CollectionFeature.SUPPORTS_ITERATOR_REMOVE, size)
                .createTestSuite());
    }

    @SuppressWarnings("JdkObsolete") // Guava builds its suites with JUnit 3.
    private static DynamicNode nodeOf(junit.framework.Test test) {
        if (test instanceof TestSuite suite) {
            return DynamicContainer.dynamicContainer(
                    suite.getName(), Collections.list(suite.tests()).stream().map(MapContractTest::nodeOf));
        }
        return DynamicTest.dynamicTest(test.toString(), ((TestCase) test)::runBare);
    }
}
