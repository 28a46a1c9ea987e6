#!/bin/bash
# Installs what is missing, builds idmux and runs the tests. See docs/testing.md.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck source=deploy/packages.sh
source "$root/deploy/packages.sh"

# The default stages have to stay well under ten minutes on two cores, installs included.
DEFAULT_STAGES=(unit api system)
STAGES=("${DEFAULT_STAGES[@]}" asan front slow tsan fuzz)

TEST_PACKAGES=(
    libcmocka-dev redis-server nginx-light libnginx-mod-http-echo curl git file openssl
    python3-pytest python3-pytest-xdist python3-hypothesis python3-cryptography python3-jsonschema
    python3-yaml python3-redis
)
SYSTEM_PACKAGES=(caddy)
SLOW_PACKAGES=(
    prometheus chromium chromium-driver python3-selenium systemd dpkg-dev man-db fakeroot
    glewlwyd dbconfig-sqlite3 # Without the second, apt would choose dbconfig-mysql.
)

# The system tests that take long to run or to install for. The `system` stage has the rest.
SLOW_TESTS=(
    system/test_{client,console,containers,crowds,install,long_listing,monitoring,packages}.py
    system/test_{glewlwyd,rolling_upgrade}.py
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

stage_front() {
    build build
    run_pytest build --front api/vendors
}

# install_node_modules FOLDER: the pinned npm packages of a folder under tests/.
install_node_modules() {
    local folder=$root/tests/$1

    command -v npm >/dev/null || install_packages nodejs npm
    if [[ $folder/package-lock.json -nt $folder/node_modules ]]; then
        npm ci --prefix "$folder" --ignore-scripts --no-audit --no-fund --loglevel error
    fi
}

stage_system() {
    install_packages "${SYSTEM_PACKAGES[@]}"
    install_node_modules peers
    build build
    run_pytest build system "${SLOW_TESTS[@]/#/--ignore=}"
}

stage_slow() {
    install_packages "${SLOW_PACKAGES[@]}"
    install_node_modules peers
    install_node_modules client
    build build
    run_pytest build "${SLOW_TESTS[@]}"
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

(($#)) || set -- "${DEFAULT_STAGES[@]}"
[[ $* != all ]] || set -- "${STAGES[@]}"
for stage in "$@"; do
    if [[ " ${STAGES[*]} " != *" $stage "* ]]; then
        echo "Usage: tests/run.sh [all | STAGE...], where the stages are: ${STAGES[*]}" >&2
        exit 2
    fi
done

install_packages "${BUILD_PACKAGES[@]}" "${TEST_PACKAGES[@]}"
for stage in "$@"; do
    echo "== $stage (at ${SECONDS}s)"
    "stage_$stage"
done
echo "== passed: $* (${SECONDS}s)"
