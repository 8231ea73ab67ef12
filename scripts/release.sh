# shellcheck shell=bash
# Builds the released version of Flecc, for the scripts that compare with it. Sourced after tools.sh, not run.

# The latest release. Change it here, and only here, when there is a new one.
release_commit=a4d35e0aa1d8a41b3866232e524014c76e3a8bfd

current_target=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "${CARGO_TARGET_DIR:-target}" && pwd)
# The release's source, with its own target folder inside.
release=$current_target/released/$release_commit

unpack_release() {
    [ ! -d "$release" ] || return 0
    need git git
    if ! git cat-file -e "$release_commit^{commit}" 2>/dev/null; then
        echo "This check compares with the release, commit $release_commit, which this copy of Flecc lacks." >&2
        echo "In a shallow clone, run 'git fetch --unshallow'. Without a .git folder, clone the repository." >&2
        return 1
    fi
    rm -rf "$release.partial"
    mkdir -p "$release.partial"
    git archive "$release_commit" | tar -x -C "$release.partial"
    mv "$release.partial" "$release"
}

# release_cargo ARGUMENT...: cargo on the release.
#
# It cannot share the working tree's target folder, because Cargo would give the crates of both the same file names.
release_cargo() {
    (cd "$release" && CARGO_TARGET_DIR=$release/target CARGO_INCREMENTAL=0 cargo "$@")
}

# compile_java ROOT [MAVEN_OPTION...]: compiles the two published Java modules in ROOT, without the native library.
# Each module's classes are then in its target/classes, and the class path of its dependencies in target/jars.
compile_java() {
    mvn --batch-mode --quiet -f "$1/bindings/java" --projects flecc,spring --also-make -Dflecc.cargo.skip -Dexec.skip \
        -DincludeScope=compile -Dmdep.outputFile=target/jars "${@:2}" \
        compile org.apache.maven.plugins:maven-dependency-plugin:3.11.0:build-classpath
}
