# shellcheck shell=bash
# The start that all steps share. It parses the options, leaves two arguments, and sets the array $job_options.
# shellcheck disable=SC2034,SC2154

step_utils=$(dirname "${BASH_SOURCE[0]}")
# shellcheck source=utils/environment.sh
. "$step_utils/environment.sh"
# shellcheck source=utils/options.sh
. "$step_utils/options.sh"
if [ $# -ne 2 ]; then
  echo "$usage" >&2
  exit 2
fi
[ -d "$1" ] || die "$1 is not a data directory"

[ -n "$nj" ] || { nj=4; fewer_jobs=true; }
job_options=(
  --nj="$nj" --cmd="$cmd" --jobs="$num_threads"
  --fewer-jobs="$fewer_jobs" --permissive="$permissive" --no-pipes="$no_pipes" --force="$force"
)

# Like Kaldi's steps, read the path.sh of the recipe that we are run from. It is seldom written for `set -eu`.
set +eu
# shellcheck disable=SC1091
[ ! -f ./path.sh ] || . ./path.sh
set -eu

# set_chain_option NAME...: put the one of these variables that is set into $chain_option, as an option.
set_chain_option() {
  local name given=()
  for name in "$@"; do
    [ -z "${!name}" ] || given+=("--$name=${!name}")
  done
  [ ${#given[@]} -eq 1 ] || die "give exactly one of$(printf ' --%s' "$@")"
  chain_option=${given[0]}
}
