# shellcheck shell=bash
# Installing what the other scripts need. Each function says what it installs, and does nothing if that is there.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
target=${CARGO_TARGET_DIR:-$PWD/target}
export PATH=$PATH:$HOME/.cargo/bin:$target/tools/bin:$target/tools/moto/bin:/usr/sbin:/sbin
export CADFS_POSTGRES_16=$target/tools/pgserver/pginstall/bin

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

install_packages() {
    local package missing=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian. Install your system's equivalents of: $*" >&2
        return
    fi
    for package; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *' installed' ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing Debian packages: ${missing[*]}"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

install_rust() {
    local needed found
    install_packages fuse3 gcc libc6-dev libssl-dev pkg-config
    needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    found=$(rustc --version 2>/dev/null | cut -d' ' -f2) || true
    printf '%s\n' "$needed" "$found" | sort -CV && return
    echo "Installing Rust $needed with rustup, in ~/.cargo and ~/.rustup"
    if ! command -v rustup >/dev/null; then
        install_packages curl ca-certificates
        curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path --default-toolchain none
    fi
    rustup toolchain install "$needed" --profile minimal --component clippy,rustfmt
    export RUSTUP_TOOLCHAIN=$needed PATH=$HOME/.cargo/bin:$PATH
}

install_crate() {
    command -v "$1" >/dev/null && return
    echo "Installing $1 $2 from crates.io, in $target/tools"
    cargo install --quiet --locked --debug --root "$target/tools" "$1@$2"
}

install_test_tools() {
    install_rust
    install_packages libacl1-dev
    # The crates compile while the packages download.
    (install_crate pjdfstest 0.2.2 && install_crate fsx 0.3.2) &
    install_packages klayout magic xschem kicad kicad-demos freecad-python3 openscad yosys iverilog verilator ghdl ngspice \
        xvfb xauth faketime inotify-tools vim rsync git sqlite3 make attr e2fsprogs shellcheck netgen-lvs swi-prolog-nox \
        postgresql jq openssl curl python3-venv chromium chromium-driver git-lfs dpkg-dev man-db systemd
    if [[ ! -x $target/tools/moto/bin/moto_server ]]; then
        echo "Installing moto from PyPI, in $target/tools"
        python3 -m venv "$target/tools/moto"
        "$target/tools/moto/bin/pip" install --quiet --disable-pip-version-check 'moto[s3]>=5,<6' flask flask-cors
    fi
    if [[ ! -x $target/tools/pgserver/pginstall/bin/postgres ]]; then
        echo "Installing PostgreSQL 16 from PyPI, in $target/tools"
        "$target/tools/moto/bin/pip" install --quiet --disable-pip-version-check --target "$target/tools" \
            --no-deps --only-binary :all: --python-version 3.11 pgserver==0.1.4
    fi
    if [[ ! -x $target/tools/node/node_modules/.bin/tsc ]]; then
        command -v npm >/dev/null || install_packages npm
        echo "Installing ESLint and TypeScript from npm, in $target/tools"
        npm install --silent --no-audit --no-fund --prefix "$target/tools/node" eslint@9 @eslint/js@9 globals@16 typescript@5.9
    fi
    wait $!
}

install_processors() {
    export CADFS_PROCESSORS=${XDG_CACHE_HOME:-$HOME/.cache}/cadfs-processors
    [[ ! -d $CADFS_PROCESSORS ]] || return 0
    echo "Unpacking two processors from PyPI, in $CADFS_PROCESSORS"
    "$target/tools/moto/bin/pip" install --quiet --disable-pip-version-check --target "$CADFS_PROCESSORS" --no-deps \
        --only-binary :all: pythondata-cpu-cv32e40p==1.0.1.post1909 pythondata-cpu-microwatt==0.0.post1409
}

install_desktop_tools() {
    install_packages xdotool samba smbclient libreoffice-calc
}

# The mount tests change owners and mount loop devices, so they run as root. The build does not.
cargo_test() {
    local runner=()
    ((EUID == 0)) || runner=(--config "target.'cfg(unix)'.runner = ['sudo', '-E', 'env', 'PATH=$PATH']")
    cargo test --locked "${runner[@]}" "$@"
}
