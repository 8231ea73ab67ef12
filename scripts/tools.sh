# shellcheck shell=bash
# Installs the tools that the scripts need, saying so as it does. Sourced, not run.

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs Debian packages.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "Please install these, or their equivalents: $*" >&2
        return 1
    fi
    echo "Installing $*"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# need COMMAND PACKAGE...: installs the packages unless the command is there.
need() {
    command -v "$1" >/dev/null || install_packages "${@:2}"
}

need_rust() {
    if ! command -v cargo >/dev/null; then
        echo "Flecc needs Rust 1.100 or later. Install it with rustup, then run this again." >&2
        return 1
    fi
    need cc build-essential
}

# need_rust_component SUBCOMMAND COMPONENT
need_rust_component() {
    if ! cargo "$1" --version >/dev/null 2>&1; then
        echo "Installing $2"
        rustup component add "$2"
    fi
}

# crates published|private: the names of those crates of the workspace. It needs jq.
crates() {
    cargo metadata --no-deps --format-version 1 |
        jq -r --arg kind "$1" '.packages[] | select((.publish == null) == ($kind == "published")) | .name'
}

# Points JAVA_HOME at the first JDK that is new enough: the one that it names, the one on the path, or an installed one.
find_jdk() {
    local home javac version
    javac="$(readlink -f "$(command -v javac || echo /)")"
    for home in "${JAVA_HOME:-}" "${javac%/bin/javac}" /usr/lib/jvm/* /Library/Java/JavaVirtualMachines/*/Contents/Home; do
        [[ -x $home/bin/javac && -f $home/release ]] || continue
        version=$(sed -n 's/^JAVA_VERSION="\([0-9]*\).*/\1/p' "$home/release")
        if [ "$version" -ge 25 ]; then
            export JAVA_HOME=$home
            return 0
        fi
    done
    return 1
}

need_java() {
    if ! find_jdk && ! { install_packages openjdk-25-jdk-headless && find_jdk; }; then
        echo "Flecc needs JDK 25 or later. Install one and name it in JAVA_HOME, then run this again." >&2
        return 1
    fi
    if ! command -v mvn >/dev/null; then
        echo "Flecc needs Maven 3.10 or later. Install it, then run this again." >&2
        return 1
    fi
}

# Maven on the Java binding, with the native library that `cargo test` shares.
maven() {
    mvn --batch-mode --no-transfer-progress -f bindings/java -Dflecc.cargo.profile=dev "$@"
}

# need_python_tools FOLDER REQUIREMENT...: installs them into target/FOLDER, and puts that on the path.
need_python_tools() {
    local folder=$PWD/target/$1
    if [ "$(cat "$folder/installed" 2>/dev/null)" != "$folder ${*:2}" ]; then
        python3 -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv
        echo "Installing ${*:2} into target/$1"
        python3 -m venv --clear "$folder"
        "$folder/bin/pip" install --quiet --disable-pip-version-check "${@:2}"
        echo "$folder ${*:2}" >"$folder/installed"
    fi
    PATH=$folder/bin:$PATH
}

# need_node_tools FOLDER PACKAGE...: installs them into target/FOLDER, and puts that on the path.
need_node_tools() {
    local folder=$PWD/target/$1
    if [ "$(cat "$folder/installed" 2>/dev/null)" != "${*:2}" ]; then
        need npm npm
        echo "Installing ${*:2} into target/$1"
        mkdir -p "$folder"
        npm install --loglevel=error --no-audit --no-fund --prefix "$folder" "${@:2}"
        echo "${*:2}" >"$folder/installed"
    fi
    PATH=$folder/node_modules/.bin:$PATH
}

# PostgreSQL's programs, wherever tests/src/postgres looks for them. The tests start their own servers.
need_postgres() {
    need pgrep procps
    local folder
    for folder in "${FLECC_POSTGRES_BIN:-}" "$(pg_config --bindir 2>/dev/null)" /usr/lib/postgresql/*/bin; do
        [ ! -x "$folder/initdb" ] || return 0
    done
    ! command -v initdb >/dev/null || return 0
    # Debian's package would otherwise create a cluster of its own, and start it.
    install_packages postgresql-common || return
    local setting=/etc/postgresql-common/createcluster.d/flecc.conf status=0
    as_root mkdir -p "${setting%/*}"
    echo 'create_main_cluster = false' | as_root tee "$setting" >/dev/null
    install_packages postgresql || status=$?
    as_root rm "$setting"
    return "$status"
}

# What the travel agents and the HTTP page's examples run on.
need_agent_runtimes() {
    need curl curl
    need jq jq
    need python3 python3
    need node nodejs
}

# With this library, tests on Linux give a process a hosts file of its own. The loader complains if it is missing.
need_nss_wrapper() {
    [ "$(uname)" != Linux ] || [ -z "$(LD_PRELOAD=libnss_wrapper.so sh -c : 2>&1)" ] || install_packages libnss-wrapper
}
