# shellcheck shell=bash
# Where the tools are. run.sh reads this file, and so do queue launchers at the start of each job.
# For --backend kaldi, export KALDI_ROOT, or set it here:
# export KALDI_ROOT=/opt/kaldi

KALDI_NORMALIZE_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export PATH=${KALDI_NORMALIZE_ENV:-$KALDI_NORMALIZE_ROOT/.venv}/bin:$PATH
if [ -n "${KALDI_ROOT:-}" ]; then
  PATH=$PATH:$KALDI_ROOT/egs/wsj/s5/utils:$KALDI_ROOT/src/featbin
fi
