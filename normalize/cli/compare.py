"""Rank chains by word error on your own Kaldi data directories, each with text, utt2spk, and audio or features.

kaldi-normalize compare --noise noises/ data/train data/dev data/test exp/compare

It writes EXP/report.html, and the chain that does best on DEV as EXP/best_model.json. A second run redoes only what
changed. It needs the recipe extra.
"""

import os

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser, positive


def configure(parser: Parser) -> None:
    parser.add_argument(
        "--methods",
        action="append",
        help='named chains, methods joined by +, or YAML files, as in "none cmvn mine.yaml" (default: a dozen of ours)',
    )
    arguments.add_mixing(parser, required=False)
    parser.add_argument(
        "--lang-dir", default="", metavar="DIR", help="a lang directory with G.fst: use Kaldi's triphones"
    )
    parser.add_argument("--states", type=positive, metavar="N", help="states in a word's model (default: 12)")
    parser.add_flag("--use-feats", "take the directories' feats.scp even where they have audio")
    arguments.add_launching(parser)
    parser.add_argument("train", metavar="TRAIN")
    parser.add_argument("dev", metavar="DEV", help="all choices are made on this")
    parser.add_argument("tests", metavar="TEST", nargs="+")
    parser.add_argument("exp", metavar="EXP", help="where everything goes")


def run(options: Options) -> None:
    from normalize.launchers.launcher import Launcher
    from normalize.recipe.comparing import Comparison, compare
    from normalize.support.threads import default_jobs

    comparison = Comparison(
        [options.train, options.dev, *options.tests],
        " ".join(options.methods or []),
        arguments.mixing_from(options) if options.noise else None,
        options.lang_dir,
        options.use_feats,
        options.states,
    )
    launcher = Launcher(options.nj or default_jobs(), options.cmd or None, force=options.force)
    compare(comparison, os.path.abspath(options.exp), launcher)
