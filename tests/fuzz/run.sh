#!/bin/bash
# Usage: tests/fuzz/run.sh [SECONDS [TARGET...]]
#
# With no argument, a brief run of every target from a fixed seed. With SECONDS, each target runs
# for that long and keeps its corpus in build-fuzz. A failing input is left in build-fuzz/findings.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=${here%/tests/fuzz}
build=$root/build-fuzz
# shellcheck source=deploy/packages.sh
source "$root/deploy/packages.sh"

# The inputs that each target tries in the brief run.
declare -A RUNS=(
    [adapter]=3000 [config]=1500 [description]=3000 [http]=5000 [jose]=5000 [json]=8000
    [path]=10000 [query]=5000 [signature]=2000 [stored]=5000 [text]=10000
)

seconds=${1:-}
targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <(printf '%s\n' "${!RUNS[@]}" | sort)
for target in "${targets[@]}"; do
    if [[ ! $seconds =~ ^([1-9][0-9]*)?$ || -z ${RUNS[$target]:-} ]]; then
        echo "Usage: tests/fuzz/run.sh [SECONDS [TARGET...]], with targets among: ${!RUNS[*]}" >&2
        exit 2
    fi
done

# write_seeds TARGET FOLDER: a seed is a line of seeds/TARGET.txt, with printf's escapes.
write_seeds() {
    local line count=0

    while IFS= read -r line; do
        count=$((count + 1))
        [[ -z $line || $line == '# '* ]] || printf '%b' "$line" >"$2/seed-$count"
    done <"$here/seeds/$1.txt"
}

fuzz() {
    local corpus=$build/corpus/$1 log=$build/$1.log options=("-max_total_time=$seconds")

    if [[ -z $seconds ]]; then
        corpus=$build/brief/$1
        options=(-seed=1 "-runs=${RUNS[$1]}" -reload=0)
        rm -rf "$corpus"
    fi
    [[ ! -f $here/words/$1.dict ]] || options+=("-dict=$here/words/$1.dict")
    mkdir -p "$corpus" "$build/findings"
    write_seeds "$1" "$corpus"

    if ! "$build/tests/fuzz_$1" "${options[@]}" -timeout=60 -print_funcs=0 \
        "-artifact_prefix=$build/findings/$1-" "$corpus" >"$log" 2>&1; then
        tail -n 60 "$log" >&2
        return 1
    fi
    printf '%-10s %s\n' "$1" "$(grep -w DONE "$log")"
}

install_packages "${BUILD_PACKAGES[@]}" clang libclang-rt-dev
cmake -S "$root" -B "$build" -DCMAKE_C_COMPILER=clang -DIDMUX_TESTS=ON \
    -DIDMUX_SANITIZE=fuzzer-no-link,address,undefined >/dev/null
cmake --build "$build" --parallel "$(nproc)" --target "${targets[@]/#/fuzz_}" >/dev/null

for target in "${targets[@]}"; do
    fuzz "$target"
done
