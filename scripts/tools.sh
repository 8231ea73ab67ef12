# shellcheck shell=bash
# Installs the tools that the scripts need, saying so as it does. Sourced, not run.

# Installs Debian packages.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "Please install these, or their equivalents: $*" >&2
        return 1
    fi
    echo "Installing $*"
    local as_root=()
    [ "$(id -u)" -eq 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# need COMMAND PACKAGE...: installs the packages unless the command is there.
need() {
    command -v "$1" >/dev/null || install_packages "${@:2}"
}

need_rust() {
    if ! command -v cargo >/dev/null; then
        echo "Flecc needs Rust 1.95 or later. Install it with rustup, then run this again." >&2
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
