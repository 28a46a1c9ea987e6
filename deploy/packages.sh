# shellcheck shell=bash
# Sourced by the scripts that build idmux.

# shellcheck disable=SC2034  # Read by those scripts.
BUILD_PACKAGES=(
    build-essential cmake pkg-config ca-certificates
    libevent-dev libevhtp-dev libjansson-dev libhiredis-dev libssl-dev libcurl4-openssl-dev
    libmimalloc-dev libyaml-dev
)

# service_guard TOOL ARGUMENT...: stands in for a tool that packages control their services with.
# It starts, stops and enables nothing. A new service is recorded as disabled, so that later
# upgrades keep it so, and one that is installed already keeps its state.
service_guard() {
    local tool=$1 was_removed=

    shift
    PATH=${PATH#*:}
    # A package that was removed and not purged has left the links that enable its service.
    [[ " $IDMUX_REMOVED_PACKAGES " != *" ${DPKG_MAINTSCRIPT_PACKAGE:-?} "* ]] || was_removed=yes

    case "$tool $* " in
    "deb-systemd-helper"*" enable "*)
        local argument options=() units=() unit

        for argument in "$@"; do
            case $argument in
            -*) options+=("$argument") ;;
            enable) ;;
            *) units+=("$argument") ;;
            esac
        done
        for unit in "${units[@]}"; do
            if [[ -n $was_removed ]]; then
                "$tool" "${options[@]}" disable "$unit"
            elif "$tool" "${options[@]}" debian-installed "$unit"; then
                "$tool" "${options[@]}" enable "$unit"
                continue
            fi
            "$tool" "${options[@]}" update-state "$unit"
        done
        ;;
    "update-rc.d "*" defaults "*)
        [[ $1 != -f ]] || shift
        [[ -z $was_removed ]] || "$tool" -f "$1" remove
        "$tool" "$1" defaults-disabled # This keeps the links that a service has.
        ;;
    "update-rc.d "*" enable "*) ;;
    "deb-systemd-helper "* | "update-rc.d "* | *" status "* | "systemctl"*" is-"* | \
        "systemctl"*" list-"* | "systemctl"*" show "* | "systemctl"*" daemon-reload "* | \
        "systemctl"*" mask "* | "systemctl"*" unmask "* | "systemctl --version "*)
        "$tool" "$@"
        ;;
    esac
}

# install_without_services NAME...: as root. The guards are on the PATH of this one run of dpkg, so
# there is no policy-rc.d or other setting to put back. Signals wait until dpkg has finished,
# because whoever next ran it would configure the rest of the packages without the guards.
install_without_services() {
    local tool path=/usr/sbin:/usr/bin:/sbin:/bin

    set -eu
    trap 'echo "Stopping once dpkg has finished." >&2 || true' HUP INT TERM
    trap : PIPE
    guards=$(mktemp -d /var/lib/idmux-install.XXXXXX) # /tmp and /run may be mounted noexec.
    trap 'rm -rf "$guards"' EXIT

    for tool in deb-systemd-helper deb-systemd-invoke invoke-rc.d service systemctl update-rc.d; do
        printf '#!/bin/bash\n%s\nservice_guard %s "$@"\n' "$(declare -f service_guard)" "$tool" \
            >"$guards/$tool"
        chmod +x "$guards/$tool"
    done

    IDMUX_REMOVED_PACKAGES=$(dpkg-query -W -f='${db:Status-Status} ${Package}\n' |
        sed -n 's/^config-files //p' | tr '\n' ' ')
    export IDMUX_REMOVED_PACKAGES DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1
    apt-get install -q -y --no-install-recommends --no-remove -o "DPkg::Path=$guards:$path" \
        -o DPkg::Options::=--force-confold "$@"
}

# install_packages NAME...: installs those of the Debian packages that are missing. It starts and
# enables no service, and leaves those that the machine has alone.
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
    "${as_root[@]}" apt-get install -q -y --no-install-recommends --no-remove --download-only \
        "${missing[@]}" >&2 || return

    # In a session of its own, dpkg is out of reach of Ctrl-C and of a terminal that closes.
    (
        trap 'exit 130' HUP INT TERM
        "${as_root[@]}" setsid --wait bash -c \
            "$(declare -f service_guard install_without_services); install_without_services \"\$@\"" \
            bash "${missing[@]}" </dev/null >&2
    )
}
