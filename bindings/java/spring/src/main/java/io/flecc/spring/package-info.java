/**
 * Gives a Spring Boot application a {@code CacheManager} whose caches stay coherent among its instances. An application
 * uses it through Spring's cache annotations and the settings under {@code flecc} alone.
 */
@NullMarked
package io.flecc.spring;

import org.jspecify.annotations.NullMarked;
