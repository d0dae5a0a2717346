"""Open every matrix of a data directory or table, and print all problems, one a line. The exit status is 1 if any.

kaldi-normalize check data/train
kaldi-normalize check scp:data/train/feats.scp
"""

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser
from normalize.support import console


def configure(parser: Parser) -> None:
    arguments.add_reading(parser, jobs=False)
    parser.add_argument("source", metavar="DATA_DIR|RSPEC")


def run(options: Options) -> int:
    from normalize.pipeline.check import check_directory, check_table

    check = check_directory if arguments.names_directory(options, options.source) else check_table
    findings = check(options.source, arguments.access_from(options))
    for problem in findings.problems:
        print(console.printable(problem), flush=True)
    console.say(f"{options.source}: {findings}")
    return 1 if findings.problems else 0
