/**
 * Keeps replicas (<em>views</em>) of your application's own objects coherent.
 *
 * <p>Start at {@link io.flecc.FleccClient}. A {@link io.flecc.FleccMap} needs no hooks; a {@link io.flecc.View} is over
 * an object of your own; a {@link io.flecc.Directory} embeds the directory in this JVM.
 *
 * <p>Clients, views, maps and directories are safe for use by many threads, virtual ones included. Builders are not.
 * No argument or result is null unless it is marked so. Any call may fail with a {@link io.flecc.FleccException}.
 *
 * <p>Later versions may add constants to any enum, and methods to an interface that only Flecc implements.
 */
@NullMarked
package io.flecc;

import org.jspecify.annotations.NullMarked;
