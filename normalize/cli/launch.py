"""Run an array job with Kaldi's calling convention, on this machine or on Slurm.

  kaldi-normalize launch local [--mem SIZE] [--num-threads N] [--max-jobs-run N] JOB=1:4 log/a.JOB.log echo JOB

Each JOB in the log's name and the command becomes the job's number. With slurm, other options go to sbatch.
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
