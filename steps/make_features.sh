#!/usr/bin/env bash
# Computes features from the audio of a Kaldi data directory, into a new one.
# shellcheck disable=SC2034  # The helpers read these variables by name.
set -euo pipefail

config=            # the front end, as YAML or a Kaldi file such as conf/mfcc.conf
type=              # mfcc, fbank or etsi; unset, what the file says, or mfcc
channel=           # the channel to take from audio that is not mono, from 0
method=            # a SPEC or a named chain, to normalize in the same pass
model=             # or a model from fit_norm.sh
compress=false     # write compressed features, which lose precision
nj=                # jobs; unset, 4 or as many as there are utterances
cmd=               # the launcher, such as run.pl or "queue.pl --mem 2G"; unset, this machine
num_threads=1      # threads in each job
fewer_jobs=false   # use fewer jobs than --nj if there are fewer utterances
permissive=false   # skip unreadable utterances
no_pipes=false     # refuse commands in scp files
force=false        # redo the work even if its result is up to date
sync=true          # flush the output to disk before it appears

usage="Usage: $0 [--config FILE] [--type mfcc|fbank|etsi] [--nj N] [--cmd CMD] SRC_DIR DEST_DIR
 e.g.: $0 --config conf/mfcc.conf data/train data/train_mfcc"

# shellcheck source=utils/step.sh
. "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../utils/step.sh"

toolkit features ${config:+"--config=$config"} ${type:+"--type=$type"} ${channel:+"--channel=$channel"} \
  ${method:+"--method=$method"} ${model:+"--model=$model"} --compress="$compress" --sync="$sync" "${job_options[@]}" -- "$@"
