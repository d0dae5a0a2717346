"""Run an array job with Kaldi's calling convention, on this machine or on Slurm.

  kaldi-normalize launch local [--mem SIZE] [--num-threads N] [--max-jobs-run N] JOB=1:4 log/a.JOB.log echo JOB

Each JOB in the log's name and the command becomes the job's number. Options, with their defaults:

  --num-threads   1       threads in each job; -pe smp N says the same
  --max-jobs-run  unset   jobs at once; -tc says the same. Unset, the cores here, or what Slurm allows
  --pick          all     or failed or incomplete: run only those jobs, going by their logs
  --gpu           0       GPUs for each job
  --mem           unset   slurm: the memory of each job
  --config        unset   slurm: a file like Kaldi's conf/slurm.conf

With slurm, other options go to sbatch. Locally they are ignored.
"""

from normalize.cli.parser import Options, Parser


def configure(parser: Parser) -> None:
    parser.add_argument("place", choices=("local", "slurm"))
    parser.takes_raw_words = True


def run(options: Options) -> None:
    from normalize.launchers.convention import parse_launch
    from normalize.launchers.local import run_local
    from normalize.launchers.slurm import run_slurm

    (run_local if options.place == "local" else run_slurm)(parse_launch(options.words))
