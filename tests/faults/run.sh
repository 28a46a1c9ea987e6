#!/bin/bash
# Two replicas under load while their Redis, their vendors and they themselves fail, all on
# loopback. See docs/availability.md. IDMUX_BINARY names a binary; otherwise one is built.
# With 0 seconds, each fault comes once and recoveries have no time limit.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# shellcheck source=deploy/packages.sh
source "$root/deploy/packages.sh"

seconds=${1:-120}
if (($# > 1)) || [[ ! $seconds =~ ^(0|[1-9][0-9]{0,3})$ ]] || ((seconds > 3600)); then
    echo "Usage: tests/faults/run.sh [SECONDS], from 0 to 3600; the default is 120" >&2
    exit 2
fi

install_packages redis-server python3-cryptography python3-jsonschema python3-redis python3-yaml
if [[ -z ${IDMUX_BINARY:-} ]]; then
    install_packages "${BUILD_PACKAGES[@]}"
    cmake -S "$root" -B "$root/build" >/dev/null
    cmake --build "$root/build" --parallel "$(nproc)" >/dev/null
fi
PYTHONPATH=$root/tests exec /usr/bin/python3 -m faults "$seconds"
