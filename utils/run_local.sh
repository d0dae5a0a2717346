#!/usr/bin/env bash
# Runs an array job on this machine, with Kaldi's calling convention:
#   utils/run_local.sh [--num-threads N] [--max-jobs-run N] [--mem SIZE] JOB=1:4 exp/log/a.JOB.log echo JOB
set -euo pipefail
utils=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
# shellcheck source=utils/environment.sh
. "$utils/environment.sh"
toolkit launch local "$@"
