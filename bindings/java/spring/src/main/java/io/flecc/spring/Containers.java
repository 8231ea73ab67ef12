package io.flecc.spring;

import java.lang.reflect.Modifier;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Deque;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.LinkedList;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Set;
import java.util.SortedMap;
import java.util.SortedSet;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ConcurrentMap;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.LinkedTransferQueue;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Chooses the plain collection or map that a cached one comes back as. Most of those in use cannot be instantiated. */
@SuppressWarnings("JdkObsolete") // The application may use a LinkedList or a SortedSet.
final class Containers {
    private static final List<Supplier<Object>> PLAIN = List.of(
            ArrayList::new,
            LinkedHashSet::new,
            LinkedHashMap::new,
            TreeSet::new,
            TreeMap::new,
            ArrayDeque::new,
            LinkedList::new,
            ConcurrentHashMap::new);

    private static final List<Class<?>> KINDS = List.of(
            Collection.class,
            List.class,
            Set.class,
            SortedSet.class,
            Queue.class,
            Deque.class,
            Map.class,
            SortedMap.class,
            ConcurrentMap.class);

    /** Any other queue may have an order of its own, as a priority queue has. */
    private static final List<Class<?>> FIRST_IN_FIRST_OUT = List.of(
            Deque.class,
            ConcurrentLinkedQueue.class,
            ArrayBlockingQueue.class,
            LinkedBlockingQueue.class,
            LinkedTransferQueue.class);

    private static final List<Class<?>> CLASSES =
            PLAIN.stream().<Class<?>>map(plain -> plain.get().getClass()).toList();

    private Containers() {}

    /**
     * Names the first plain class that is of the container's kind, and fits where it stands. Where nothing is declared,
     * the application may know it by any class that it can name.
     */
    static String tagOf(Object container, Class<?> declared) {
        if ((container instanceof SortedSet<?> set && set.comparator() != null)
                || (container instanceof SortedMap<?, ?> map && map.comparator() != null)) {
            throw new IllegalArgumentException("a sorted set or map has a comparator, which cannot be stored");
        }
        if (container instanceof Queue && FIRST_IN_FIRST_OUT.stream().noneMatch(kind -> kind.isInstance(container))) {
            throw new IllegalArgumentException("a " + container.getClass().getName()
                    + " may have an order of its own, which cannot be stored: copy it into a list");
        }
        Class<?> needed = declared == Object.class ? nameable(container.getClass()) : declared;
        return CLASSES.stream()
                .filter(needed::isAssignableFrom)
                .filter(plain ->
                        KINDS.stream().allMatch(kind -> !kind.isInstance(container) || kind.isAssignableFrom(plain)))
                .findFirst()
                .orElseThrow(() -> new IllegalArgumentException(
                        "no plain collection can stand for a " + needed.getName() + ": copy it into one"))
                .getSimpleName();
    }

    private static Class<?> nameable(Class<?> type) {
        boolean hidden = type.isAnonymousClass()
                || (!Modifier.isPublic(type.getModifiers()) && type.getName().startsWith("java."));
        return hidden ? nameable(type.getSuperclass()) : type;
    }

    /** A new, empty container, or null if the tag names none. */
    static @Nullable Object create(String tag) {
        for (int index = 0; index < CLASSES.size(); index++) {
            if (CLASSES.get(index).getSimpleName().equals(tag)) {
                return PLAIN.get(index).get();
            }
        }
        return null;
    }
}
