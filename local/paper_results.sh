#!/usr/bin/env bash
# Runs every experiment of docs/results.md, and writes that page. It needs Kaldi, through KALDI_ROOT.
set -euo pipefail
root=$(readlink -f "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/..")

corpus_dir=        # the open recordings; unset downloads them
exp=$root/exp      # holds digits/ and digits_held_out/
nj=2
cmd=

options="corpus_dir exp nj cmd"
usage="Usage: $0 [--corpus-dir DIR] [--exp DIR] [--nj N] [--cmd CMD]"
# shellcheck source=utils/options.sh
. "$root/utils/options.sh"
[ $# -eq 0 ] || die "unexpected argument '$1'"

run() {
  "$root/run.sh" --corpus "$1" --exp "$exp/$1" --corpus-dir "$corpus_dir" --nj "$nj" --cmd "$cmd" "${@:2}"
}
run digits --methods kaldi --backend kaldi
run digits --methods families --train "clean multi"
run digits --methods all
run digits --tune "$root/conf/search/diagnosis.yaml"
run digits_held_out --methods finalists

# shellcheck source=path.sh
. "$root/path.sh"
python "$root/local/write_results.py" "$exp" "$root/docs/results.md"
