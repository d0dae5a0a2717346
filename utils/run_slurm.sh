#!/usr/bin/env bash
# Runs an array job on Slurm and waits for it, with Kaldi's calling convention. Other long options go to sbatch:
#   utils/run_slurm.sh [--num-threads N] [--max-jobs-run N] [--mem SIZE] [--partition NAME] JOB=1:4 a.JOB.log echo JOB
set -euo pipefail
utils=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
# shellcheck source=utils/environment.sh
. "$utils/environment.sh"
toolkit launch slurm "$@"
