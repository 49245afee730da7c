# shellcheck shell=bash
# What the guest's tests share. A failed command ends the test and says where.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO of $0: $BASH_COMMAND" >&2' ERR

# same FOUND EXPECTED
same() { [[ $1 == "$2" ]] || { echo "found ${1@Q}, expected ${2@Q}" >&2 && return 1; }; }

# refuses WORDS COMMAND...
refuses() {
    local said
    if said=$("${@:2}" 2>&1); then echo "it was not refused: $said" >&2 && return 1; fi
    [[ $said == *"$1"* ]] || { echo "it said: $said" >&2 && return 1; }
}
