#!/usr/bin/env bash
# Normalizes a Kaldi data directory into a new one. It can be run by its path from any recipe.
# shellcheck disable=SC2034  # The helpers read these variables by name.
set -euo pipefail

method=            # a SPEC or a named chain
config=            # or a YAML file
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

usage="Usage: $0 (--method SPEC | --config YAML | --model MODEL) [--nj N] [--cmd CMD] SRC_DIR DEST_DIR
 e.g.: $0 --method csn --nj 8 --cmd run.pl data/train data/train_csn"

# shellcheck source=utils/step.sh
. "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../utils/step.sh"

set_chain_option method config model
toolkit data-dir "$chain_option" --compress="$compress" --sync="$sync" "${job_options[@]}" -- "$@"
