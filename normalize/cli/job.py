"""Run one job of an array that another subcommand planned."""

from normalize.cli.parser import Options, Parser, positive


def configure(parser: Parser) -> None:
    parser.add_argument("plan", metavar="PLAN")
    parser.add_argument("number", metavar="JOB", type=positive)


def run(options: Options) -> None:
    from normalize.launchers.launcher import run_job

    run_job(options.plan, options.number)
