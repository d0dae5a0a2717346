"""Draw each column's distribution, and one utterance's energy, for clean and noisy features before and after a chain.

kaldi-normalize plot --method heq scp:clean/feats.scp scp:noisy/feats.scp heq.png
"""

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser
from normalize.support import console


def configure(parser: Parser) -> None:
    arguments.add_chain(parser)
    arguments.add_reading(parser, jobs=False)
    parser.add_argument("--columns", default="all", help="whose distributions to draw, such as 0-4 (default: all)")
    parser.add_argument("--energy-column", default="0", metavar="N", help="the column of the track (default: 0)")
    parser.add_argument("--utterance", metavar="KEY", help="whose track to draw (default: the first that both have)")
    parser.add_argument("--noisy-utterance", metavar="KEY", help="its key among the noisy features, if that differs")
    parser.add_argument("clean", metavar="CLEAN", help="an RSPEC or a data directory")
    parser.add_argument("noisy", metavar="NOISY", help="an RSPEC or a data directory")
    parser.add_argument("picture", metavar="PICTURE", help="a .png, .svg or .pdf file")


def run(options: Options) -> None:
    from normalize.evaluation.comparison import draw_comparison

    access = arguments.access_from(options)
    draw_comparison(
        arguments.chain_from(options, access),
        (options.clean, options.noisy),
        (options.utterance, options.noisy_utterance),
        options.columns,
        options.energy_column,
        options.picture,
        access,
    )
    console.say(f"wrote {options.picture}")
