# shellcheck shell=bash
# Builds and runs the Java programs that are not part of the binding. Sourced after tools.sh, not run.

# run_java FOLDER MAIN_CLASS ARGUMENT...: builds the Maven module in FOLDER with the binding, then runs it.
# The native library is optimised, unless FLECC_CARGO_PROFILE is `dev`.
run_java() {
    need_rust >&2
    need_java >&2
    echo "Building $1 and the native library" >&2
    mvn --batch-mode --quiet -f bindings/java --projects "../../$1" --also-make -Dmaven.test.skip \
        -Dflecc.cargo.profile="${FLECC_CARGO_PROFILE:-release}" -DincludeScope=runtime -Dmdep.outputFile=target/jars \
        package org.apache.maven.plugins:maven-dependency-plugin:3.11.0:build-classpath >&2
    "$JAVA_HOME/bin/java" --enable-native-access=ALL-UNNAMED \
        -classpath "$1/target/classes:$(cat "$1/target/jars")" "${@:2}"
}
