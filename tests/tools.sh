# shellcheck shell=bash
# Installs what the tests need beside Rust. Source it from the repository's root.

python_packages="${CARGO_TARGET_DIR:-target}/python"

# Takes Debian's names of the packages.
install_system_packages() {
    (($#)) || return 0
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    if ! command -v apt-get >/dev/null; then
        echo "The tests need these, which only apt can be asked for here. Please install them: $*" >&2
        return 1
    fi
    "${as_root[@]}" apt-get update --quiet
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends "$@"
}

# Takes a requirements file, and the folder to install it into.
install_python_packages() {
    cmp -s "$1" "$2/requirements.txt" && return
    rm -rf "$2"
    PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet --disable-pip-version-check --no-warn-conflicts \
        --target "$2" --requirement "$1"
    cp "$1" "$2/requirements.txt"
}

install_build_tools() {
    local missing=()
    { command -v c++ && command -v make; } >/dev/null || missing+=(build-essential)
    pkg-config --exists openssl 2>/dev/null || missing+=(libssl-dev pkg-config)
    install_system_packages "${missing[@]}"
}

install_test_tools() {
    install_build_tools
    local missing=()
    # The fault test kills servers of its own.
    command -v initdb >/dev/null || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || missing+=(postgresql)
    command -v pkill >/dev/null || missing+=(procps)
    python3 -m pip --version >/dev/null 2>&1 || missing+=(python3-pip)
    command -v npm >/dev/null || missing+=(nodejs npm)
    [[ -n ${CHROMIUM:-} ]] || command -v chromium chromium-browser google-chrome >/dev/null || missing+=(chromium fonts-dejavu-core)
    install_system_packages "${missing[@]}"
    if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || ! node -e 'process.exit(+(parseInt(process.versions.node) < 20))'; then
        echo "The tests need Python 3.11 and Node.js 20, or later." >&2
        return 1
    fi
    install_python_packages tests/interop/requirements.txt "$python_packages"
    if ! cmp -s tests/browser/package-lock.json tests/browser/node_modules/installed.json; then
        npm ci --prefix tests/browser --ignore-scripts --no-audit --no-fund --silent
        cp tests/browser/package-lock.json tests/browser/node_modules/installed.json
    fi
}
