#!/bin/bash
# Builds idmux and runs it; see usage().
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck source=deploy/packages.sh
source "$root/deploy/packages.sh"

usage() {
    cat <<END
Usage: deploy/run.sh [CONFIG]

Installs the Debian packages that are missing, builds idmux and serves CONFIG.
With no CONFIG it runs a demo on simulated vendors, which these variables change:

  IDMUX_PORT           the gateway's port (default 8080)
  IDMUX_SANDBOX_PORT   the first of the vendors' five ports (default 18081)
  IDMUX_DEMO_KEY       the caller's key (default: a new one)

IDMUX_BINARY names a binary to run instead of building one.
END
}

fail() {
    echo "run.sh: $*" >&2
    exit 1
}

build() {
    idmux=${IDMUX_BINARY:-$root/build/idmux}
    [[ -z ${IDMUX_BINARY:-} ]] || return 0
    install_packages "${BUILD_PACKAGES[@]}"
    echo "Building idmux" >&2
    cmake -S "$root" -B "$root/build" >/dev/null
    cmake --build "$root/build" --target idmux --parallel "$(nproc)" >/dev/null
}

is_listening() {
    (: <>"/dev/tcp/127.0.0.1/$1") 2>/dev/null
}

# require_ports VARIABLE COUNT: so many ports, from the one in VARIABLE on, must be free.
require_ports() {
    local first=${!1} port

    if [[ ! $first =~ ^[1-9][0-9]{0,4}$ ]] || ((first + $2 > 65536)); then
        fail "$1=$first is not a port"
    fi
    for ((port = first; port < first + $2; port++)); do
        ! is_listening "$port" || fail "port $port is in use; set $1 to choose another"
    done
}

# await NAME PID COMMAND...: waits for COMMAND to succeed, for as long as the process lives.
await() {
    until "${@:3}"; do
        kill -0 "$2" 2>/dev/null || fail "the $1 did not start"
        sleep 0.05
    done
}

# The gateway goes first, as it finishes its requests to the vendors.
stop_demo() {
    local pid

    trap '' INT TERM HUP
    for pid in ${gateway_pid:-} ${sandbox_pid:-}; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    rm -rf "$scratch"
}

print_examples() {
    local curl="curl -s" url=http://$DEMO_LISTEN

    # Few shells with a proxy exempt loopback from it.
    [[ -z ${http_proxy:-}${all_proxy:-}${ALL_PROXY:-} ]] || curl+=" --noproxy 127.0.0.1"
    local call="$curl -w '\\n' -H 'Authorization: Bearer $DEMO_KEY'"
    local post="$call $url/sessions -H 'Content-Type: application/json'"
    cat <<END

idmux is running at $url, in front of five simulated vendors. Ctrl-C stops it all.
Paste these into another terminal.

# Read a user from OnlyID, from minapp and from IMKIT
$call $url/users/web:$DEMO_WEB_USER
$call $url/users/mini:$DEMO_MINI_USER
$call $url/users/chat:$DEMO_CHAT_USER

# Read a user from a home-grown service, which conf/demo.yaml describes in YAML
$call $url/users/crm:$DEMO_CRM_USER

# List users
$call '$url/users?provider=mini&limit=3'

# Log in through Alipay with a fresh one-time code; from then on that user can be read too
$post -d '{"provider":"wallet","code":"'"\$($curl $DEMO_WALLET_ORIGIN/sandbox/code)"'"}'
$call $url/users/wallet:$DEMO_WALLET_USER

# Ask whose IMKIT token this is
$call -H "X-User-Token: \$($curl $DEMO_CHAT_ORIGIN/sandbox/token)" '$url/users/me?provider=chat'

END
}

demo() {
    : "${IDMUX_PORT:=8080}" "${IDMUX_SANDBOX_PORT:=18081}"
    require_ports IDMUX_PORT 1
    require_ports IDMUX_SANDBOX_PORT 5
    if ((IDMUX_PORT >= IDMUX_SANDBOX_PORT && IDMUX_PORT < IDMUX_SANDBOX_PORT + 5)); then
        fail "port $IDMUX_PORT is one of the vendors'; change IDMUX_PORT or IDMUX_SANDBOX_PORT"
    fi
    install_packages curl python3 python3-cryptography
    build

    scratch=$(mktemp -d)
    trap stop_demo EXIT
    trap 'exit 0' INT TERM HUP

    env -C "$root/tests" /usr/bin/python3 -m sandbox \
        --port "$IDMUX_SANDBOX_PORT" --env-file "$scratch/vendors" &
    sandbox_pid=$!
    await sandbox "$sandbox_pid" test -e "$scratch/vendors"
    # shellcheck source=/dev/null
    source "$scratch/vendors"

    DEMO_KEY=${IDMUX_DEMO_KEY:-$("$idmux" keygen)}
    export DEMO_KEY DEMO_LISTEN=127.0.0.1:$IDMUX_PORT
    no_proxy=127.0.0.1 "$idmux" serve -c "$root/conf/demo.yaml" &
    gateway_pid=$!
    await gateway "$gateway_pid" is_listening "$IDMUX_PORT"

    print_examples
    wait -n "$gateway_pid" "$sandbox_pid"
}

case $#:${1:-} in
0:)
    demo
    ;;
1:-h | 1:--help)
    usage
    ;;
1:[!-]*)
    [[ -r $1 ]] || fail "cannot read $1"
    build
    exec "$idmux" serve -c "$1"
    ;;
*)
    usage >&2
    exit 2
    ;;
esac
