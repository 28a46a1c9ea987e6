# shellcheck shell=bash
# Sourced by the scripts that build idmux.

# shellcheck disable=SC2034  # Read by those scripts.
BUILD_PACKAGES=(
    build-essential cmake pkg-config ca-certificates
    libevent-dev libevhtp-dev libjansson-dev libhiredis-dev libssl-dev libcurl4-openssl-dev
    libyaml-dev
)

# install_packages NAME...: installs those of the Debian packages that are missing.
install_packages() {
    local package missing=() as_root=()

    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian; going on as if it had the likes of: $*" >&2
        return 0
    fi
    for package in "$@"; do
        if [[ $(dpkg-query -W -f='${db:Status-Abbrev}' "$package" 2>/dev/null) != *[ih]i* ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]})) || return 0

    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            echo "Packages are missing and there is no sudo. As root, run:" >&2
            echo "  apt-get install ${missing[*]}" >&2
            return 1
        fi
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}" >&2
    if [[ -z ${package_lists_updated:-} ]]; then
        # One broken source fails the update, though the others may have all that is needed.
        "${as_root[@]}" apt-get update -q >&2 || echo "apt-get update failed; trying anyway" >&2
        package_lists_updated=yes
    fi
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -q -y --no-install-recommends "${missing[@]}" >&2
}
