/**
 * Gives a Spring Boot application a {@code CacheManager} whose caches stay coherent among its instances. An application
 * uses it through Spring's cache annotations and the {@linkplain io.flecc.spring.FleccProperties settings} alone.
 */
@NullMarked
package io.flecc.spring;

import org.jspecify.annotations.NullMarked;
