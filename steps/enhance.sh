#!/usr/bin/env bash
# Takes noise and reverberation out of a Kaldi data directory, into a new one, for a model that is not trained again.
# shellcheck disable=SC2034  # The helpers read these variables by name.
set -euo pipefail

strength=          # from 0 to 2; unset, that of `kaldi-normalize enhance`
model=             # from fit-mask, or a fitted chain that begins with mask; unset, the package's own masks
use_feats=false    # enhance feats.scp, into features of the same kind, and not the audio
front_end=         # the options that made those features, such as conf/mfcc.conf; unset, as recorded with the archives
compress=false     # with --use-feats, write compressed features, which lose precision
nj=                # jobs; unset, 4 or as many as there are recordings
cmd=               # the launcher, such as run.pl or "queue.pl --mem 2G"; unset, this machine
num_threads=1      # threads in each job
fewer_jobs=false   # with --use-feats, use fewer jobs than --nj if there are fewer utterances
permissive=false   # skip unreadable recordings
no_pipes=false     # refuse commands in scp files
force=false        # redo the work even if its result is up to date
sync=true          # flush the output to disk before it appears

usage="Usage: $0 [--strength S] [--model MODEL] [--use-feats true] [--nj N] [--cmd CMD] SRC_DIR DEST_DIR
 e.g.: $0 --nj 8 --cmd run.pl data/test data/test_enhanced"

# shellcheck source=utils/step.sh
. "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../utils/step.sh"

toolkit enhance ${strength:+"--strength=$strength"} ${model:+"--model=$model"} \
  --use-feats="$use_feats" ${front_end:+"--front-end=$front_end"} --compress="$compress" --sync="$sync" \
  "${job_options[@]}" -- "$@"
