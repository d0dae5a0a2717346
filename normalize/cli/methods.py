"""List the methods and the named chains, or describe one of them."""

from normalize.cli.parser import Options, Parser


def configure(parser: Parser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="a method, a named chain or a SPEC")


def run(options: Options) -> None:
    from normalize.chain.listing import describe, overview

    print(overview() if options.name is None else describe(options.name))
