"""Run one stage of an experiment whose corpus is prepared. run.sh calls this, and its --help explains the options."""

import os

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser, positive_number
from normalize.support.errors import NormalizeError
from normalize.support.spelling import unknown

_STAGES = ["check", "features", "fit", "normalize", "train", "decode", "score", "tune"]
_STAGES += ["list-features", "list-fits", "list-normalizations"]


def configure(parser: Parser) -> None:
    parser.add_argument("stage", choices=_STAGES)
    parser.add_argument("--exp", required=True, metavar="DIR")
    parser.add_argument(
        "--conf", required=True, metavar="DIR", help="the folder with norm/, features/ and experiments/"
    )
    parser.add_argument("--methods", default="default")
    parser.add_argument("--train", default="clean")
    parser.add_argument("--backend", choices=arguments.BACKENDS, default="builtin")
    parser.add_argument("--hours", type=positive_number, help="for the estimate of the time that `check` gives")
    parser.add_argument("--tune", metavar="SPACE")
    parser.add_flag("--triphones", "the corpus will bring a lang directory")
    parser.add_flag("--earlier-ran", "the stage before has just run, so its results need no checking")
    arguments.add_launching(parser)


def run(options: Options) -> None:
    from normalize.launchers.launcher import Launcher
    from normalize.recipe.backends.neural_backend import announce
    from normalize.recipe.experiment import CONDITIONS, NEURAL, Experiment, parse_chains
    from normalize.recipe.search_space import read_search_space
    from normalize.recipe.stages import run_stage

    conditions = list(dict.fromkeys(options.train.replace(",", " ").split())) or [""]
    for condition in conditions:
        if condition not in CONDITIONS:
            raise NormalizeError(unknown("training condition", condition, CONDITIONS))
    chains = parse_chains(options.methods, options.conf, options.backend)
    launcher = Launcher(options.nj or 1, options.cmd or None, force=options.force)
    experiment = Experiment(os.path.abspath(options.exp), options.conf, chains, conditions, options.backend, launcher)
    space = read_search_space(options.tune) if options.tune else None
    run_stage(options.stage, experiment, space, options.triphones, options.earlier_ran)
    if options.stage == "check" and options.backend == NEURAL:
        announce(experiment, options.hours)
