#!/usr/bin/env bash
# Runs every experiment of docs/results.md, and writes that page. It needs Kaldi, through KALDI_ROOT.
set -euo pipefail

corpus_dir=        # the open recordings; unset downloads them
exp=               # holds commands/, digits/ and sentences/; unset, exp
gtcrn=             # a clone of https://github.com/Xiaobin-Rong/gtcrn
nj=2               # jobs in each array
cmd=               # the launcher; unset, $train_cmd from cmd.sh

usage="Usage: $0 [--option value] ..."
root=$(readlink -f "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/..")
# shellcheck source=utils/options.sh
. "$root/utils/options.sh"
[ $# -eq 0 ] || die "unexpected argument '$1'"
[ -f "$gtcrn/gtcrn.py" ] || die "--gtcrn must name a clone of https://github.com/Xiaobin-Rong/gtcrn"
exp=${exp:-$root/exp}
# shellcheck source=path.sh
. "$root/path.sh"
# shellcheck source=utils/environment.sh
. "$root/utils/environment.sh"
ensure_environment recipe,benchmark,torch

run() {
  "$root/run.sh" --corpus "$corpus" --exp "$exp/$corpus" --corpus-dir "$corpus_dir" --nj "$nj" --cmd "$cmd" "$@"
}
# methods RUN: the chains of one of the runs that write_results.py knows. Some depend on the best published chain.
methods() {
  python "$root/local/write_results.py" "$exp" "$corpus" "$1"
}

for corpus in commands digits; do
  run --tune "$root/conf/search/published.yaml"
  run --methods "$(methods clean)"
  run --methods "$(methods multi)" --train multi
  python "$root/benchmarks/rivals.py" "$exp/$corpus" "$(methods best)"
done
run --tune "$root/conf/search/diagnosis.yaml"
corpus=sentences
run --methods cmn_speaker --stop-stage 5
python "$root/benchmarks/screening.py" "$exp/sentences"
run --methods "$(methods clean)"
run --methods "cmn_speaker robust_static" --train multi
run --methods "$(methods adapted)" --backend kaldi_sat
run --methods "cmn_speaker robust_static" --train multi --backend kaldi_sat
python "$root/benchmarks/enhancers.py" "$exp/sentences" "$gtcrn"
for enhanced in "$exp"/sentences_enhanced_*; do
  run --exp "$enhanced" --stage 2 --methods cmn_speaker
done
run --stage 2 --methods "$(methods neural)" --backend neural
run --stage 2 --stop-stage 3 --methods robust
run --stage 2 --stop-stage 2 --methods robust --train multi
python "$root/benchmarks/neural.py" "$exp/sentences"
python "$root/local/write_results.py" "$exp" "$root/docs/results.md"
