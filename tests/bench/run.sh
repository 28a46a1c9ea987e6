#!/bin/bash
# Compares idmux with nginx, and measures its memory. See docs/performance.md, and --help.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# shellcheck source=deploy/packages.sh
source "$root/deploy/packages.sh"

install_packages "${BUILD_PACKAGES[@]}" wrk nginx-light libnginx-mod-http-lua lua-nginx-redis \
    lua-cjson redis-server python3-cryptography python3-jsonschema python3-redis python3-yaml

cmake -S "$root" -B "$root/build" >/dev/null
cmake --build "$root/build" --target idmux --parallel "$(nproc)" >/dev/null

cd "$root/tests"
exec /usr/bin/python3 -m bench "$@"
