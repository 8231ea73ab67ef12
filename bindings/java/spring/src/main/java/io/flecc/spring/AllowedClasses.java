package io.flecc.spring;

import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;
import org.springframework.util.ClassUtils;

/** The application's classes that a stored value may name. No other is instantiated on its word. */
final class AllowedClasses {
    private final List<String> prefixes;
    private final @Nullable ClassLoader loader;
    private final Map<String, Class<?>> loaded = new ConcurrentHashMap<>();

    AllowedClasses(List<String> packages, @Nullable ClassLoader loader) {
        this.prefixes = packages.stream().map(name -> name + ".").toList();
        this.loader = loader;
    }

    Class<?> named(String name) {
        return loaded.computeIfAbsent(name, same -> {
            if (prefixes.stream().noneMatch(name::startsWith)) {
                throw new IllegalArgumentException(
                        name + " is in none of the application's packages, nor in flecc.allowed-packages");
            }
            return ClassUtils.resolveClassName(name, loader);
        });
    }

    /** An array's elements may be declared as anything: naming their type runs none of its code. */
    Class<?> elementType(String name) {
        return ClassUtils.resolveClassName(name, loader);
    }
}
