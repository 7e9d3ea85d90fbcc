# Shared by the scripts, which run from the root of the repository.

# Installs those of some Debian packages that are missing. Fails where it cannot.
apt_install() {
    command -v apt-get >/dev/null || return 1
    local package missing=() as_root=()
    for package in "$@"; do
        dpkg-query --show --showformat='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    echo "Installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}

# Says that a part is left out for lack of something. That is a failure if PROXFIT_REQUIRE_ALL=1.
skip() {
    echo "SKIPPED $1: it needs $2" >&2
    [ "${PROXFIT_REQUIRE_ALL:-}" != 1 ]
}

# Makes a Python environment in a folder, and installs into it with pip's arguments.
python_install() {
    local folder=$1
    shift
    if [ ! -x "$folder/bin/pip" ]; then
        python3 -m venv "$folder" || { apt_install python3 python3-venv && python3 -m venv "$folder"; }
    fi
    "$folder/bin/pip" install --quiet --disable-pip-version-check "$@"
}
