"""List the methods and the named chains, or describe one of them."""

from normalize.cli import arguments


def configure(parser: arguments.Parser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="a method, a named chain or a SPEC")


def run(options: arguments.Options) -> None:
    from normalize.listing import describe, overview

    print(overview() if options.name is None else describe(options.name))
