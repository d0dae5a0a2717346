"""Run one job of an array that another subcommand planned."""

from normalize.cli import arguments


def configure(parser: arguments.Parser) -> None:
    parser.add_argument("plan", metavar="PLAN")
    parser.add_argument("number", metavar="JOB", type=arguments.positive)


def run(options: arguments.Options) -> None:
    from normalize.jobs.tasks import run_job

    run_job(options.plan, options.number)
