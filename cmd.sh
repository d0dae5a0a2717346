# shellcheck shell=bash
# How run.sh launches its array jobs, unless --cmd is given. Others that work here:
#   "$KALDI_NORMALIZE_ROOT/utils/run_slurm.sh --mem 4G --partition cpu"
#   "slurm.pl --mem 4G" or "queue.pl --mem 4G", from Kaldi
export train_cmd=${train_cmd:-$(printf %q "$KALDI_NORMALIZE_ROOT/utils/run_local.sh")}
