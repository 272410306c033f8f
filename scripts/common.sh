# Sourced by the check scripts: a scratch folder, the steps that both take, and a runner of parts.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

# Shows a command's output only if it fails.
quietly() {
  "$@" >"$work/log" 2>&1 || {
    cat "$work/log" >&2
    fail "$*"
  }
}

# build SOURCE FOLDER [CMAKE ARGUMENTS]
build() {
  quietly cmake -S "$1" -B "$2" "${@:3}"
  quietly cmake --build "$2"
}

# run_tests FOLDER [CTEST ARGUMENTS]
run_tests() {
  quietly ctest --test-dir "$1" -j "$CMAKE_BUILD_PARALLEL_LEVEL" --no-tests=error \
    --output-on-failure "${@:2}"
  grep -E 'tests passed|Skipped\)' "$work/log"
}

# Runs a build of cpp/examples, and holds its bearings against the scene that it simulates.
run_example() {
  quietly "$@"
  awk 'function near(x, truth) { return x > truth - 0.4 && x < truth + 0.4 }
       { sub(/\r/, ""); frame = NR - 1; first = near($3, -20 + 2 * frame) }
       frame < 3 { good += NF == 6 && first; next }
       frame == 5 { good += $3 == "dropped"; next }
       { good += NF == 10 && first && near($7, 25) }
       END { exit !(NR == 8 && good == 8) }' log || fail "$* printed: $(cat log)"
}

# Sets `chosen` to the parts named on the command line, or else to all of `parts`.
choose_parts() {
  chosen=("$@")
  (($#)) || chosen=("${parts[@]}")
  for part in "${chosen[@]}"; do
    [[ " ${parts[*]} " == *" $part "* ]] || fail "no part is named '$part'; choose from: ${parts[*]}"
  done
}

run_parts() {
  for part in "${chosen[@]}"; do
    echo "== $part (at ${SECONDS} s)"
    "check_$part"
  done
  echo "Passed in ${SECONDS} s: ${chosen[*]}"
}
