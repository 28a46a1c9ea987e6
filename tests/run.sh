#!/bin/bash
# Installs what is missing, builds idmux and runs the tests. See docs/testing.md.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck source=deploy/packages.sh
source "$root/deploy/packages.sh"

STAGES=(unit api system asan tsan fuzz)

TEST_PACKAGES=(
    libcmocka-dev clang libclang-rt-dev redis-server curl git file openssl
    python3-pytest python3-pytest-xdist python3-hypothesis python3-cryptography python3-jsonschema
    python3-yaml python3-redis
)
SYSTEM_PACKAGES=(
    nginx-light caddy prometheus chromium chromium-driver python3-selenium systemd dpkg-dev man-db
    fakeroot
)

# build FOLDER CMAKE-OPTION...
build() {
    cmake -S "$root" -B "$root/$1" "${@:2}" >/dev/null
    cmake --build "$root/$1" --parallel "$(nproc)" >/dev/null
}

# run_pytest BUILD-FOLDER SUITE...: most tests wait for something, so more run than there are cores.
run_pytest() {
    IDMUX_BINARY=$root/$1/idmux env -C "$root/tests" /usr/bin/python3 -m pytest -q \
        -n "${IDMUX_TEST_JOBS:-$(($(nproc) * 2))}" "${@:2}"
}

build_asan() {
    build build-asan -DIDMUX_TESTS=ON -DIDMUX_SANITIZE=address,undefined
}

stage_unit() {
    build_asan
    ctest --test-dir "$root/build-asan" --output-on-failure --no-tests=error
}

stage_api() {
    build build
    run_pytest build sandbox harness api
}

stage_system() {
    local lock

    install_packages "${SYSTEM_PACKAGES[@]}"
    command -v npm >/dev/null || install_packages nodejs npm
    for lock in "$root"/tests/*/package-lock.json; do
        if [[ $lock -nt ${lock%/*}/node_modules ]]; then
            npm ci --prefix "${lock%/*}" --ignore-scripts --no-audit --no-fund --loglevel error
        fi
    done
    build build
    run_pytest build system
}

stage_asan() {
    build_asan
    run_pytest build-asan api
}

stage_tsan() {
    build build-tsan -DIDMUX_SANITIZE=thread
    run_pytest build-tsan api
}

stage_fuzz() {
    "$root/tests/fuzz/run.sh"
}

for stage in "$@"; do
    if [[ " ${STAGES[*]} " != *" $stage "* ]]; then
        echo "Usage: tests/run.sh [STAGE...], where the stages are: ${STAGES[*]}" >&2
        exit 2
    fi
done
(($#)) || set -- "${STAGES[@]}"

install_packages "${BUILD_PACKAGES[@]}" "${TEST_PACKAGES[@]}"
for stage in "$@"; do
    echo "== $stage (at ${SECONDS}s)"
    "stage_$stage"
done
echo "== passed: $* (${SECONDS}s)"
