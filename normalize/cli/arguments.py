"""The options that subcommands share, and Kaldi's way of spelling options."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from normalize import console
from normalize.counts import parse_count
from normalize.errors import NormalizeError
from normalize.methods.errors import closest, unknown

if TYPE_CHECKING:
    from normalize.chain import Chain
    from normalize.jobs.settings import Settings
    from normalize.kaldi.access import Access
    from normalize.pipeline import Input

Options = argparse.Namespace
_KALDI_FLAGS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}
_KALDI_OPTIONS_WITHOUT_EFFECT = ("--verbose", "--print-args")
_KALDI_OPTIONS_REFUSED = {
    "--norm-vars": "the chain says that: --method cmvn for true, and --method cmn for false",
    "--norm-means": "the chain says that: --method cmn for true, and --method none for false",
    "--skip-dims": "the chain names the columns to keep normalizing, as in --method cmn:columns=1-",
    "--reverse": "no method undoes a normalization; Kaldi's apply-cmvn does that",
    "--spk2utt": "speakers come from --utt2spk, with --method cmn:scope=speaker",
    "--weights": "all frames weigh the same; give the output of Kaldi's compute-cmvn-stats as --method cmn:stats=FILE",
    "--binary": "a model is JSON, and a table is text if its specifier starts with ark,t:",
}


class Parser(argparse.ArgumentParser):
    """Also takes `--flag=true`, `--flag false` and underscores for hyphens.

    With `takes_other_options`, each unknown `--name=value` goes into the result's `others`.
    """

    def __init__(self, prog: str, description: str | None) -> None:
        super().__init__(
            prog, description=description, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
        )
        self._flags: set[str] = set()
        self.takes_raw_words = self.takes_other_options = False

    def add_flag(self, name: str, help: str) -> None:
        self._flags.add(name)
        self.add_argument(name, action="store_true", help=help)

    def parse(self, arguments: Sequence[str]) -> Options:
        if self.takes_raw_words and not {"-h", "--help"} & set(arguments[:2]):
            return Options(**vars(self.parse_args(arguments[:1])) | {"words": list(arguments[1:])})
        words, rest = [], list(arguments)
        flags: dict[str, bool] = {}
        others: dict[str, str] = {}
        while rest and rest[0] != "--":
            word = rest.pop(0)
            name, equals, value = word.partition("=")
            name = name.replace("_", "-")
            if not word.startswith("--"):
                words.append(word)
            elif name in self._flags:
                if not equals and rest[:1] in (["true"], ["false"]):
                    value = rest.pop(0)
                if value.lower() not in _KALDI_FLAGS:
                    self.error(f"{name} is true or false, not {value!r}")
                flags[name] = _KALDI_FLAGS[value.lower()]
            elif name in self._option_string_actions:
                words.append(name + equals + value)
            elif name not in _KALDI_OPTIONS_WITHOUT_EFFECT:
                self._require_other_options(name)
                others[name[2:].replace("-", "_")] = value
        options = self.parse_args([*words, *(name for name, is_set in flags.items() if is_set), *rest])
        if self.takes_other_options:
            options.others = others
        return options

    def _require_other_options(self, name: str) -> None:
        known = [option for option in self._option_string_actions if option != "-h"]
        if name in _KALDI_OPTIONS_REFUSED:
            self.error(f"Kaldi's {name} is not offered: {_KALDI_OPTIONS_REFUSED[name]}")
        if not self.takes_other_options or closest(name, known, least_likeness=0.9):
            self.error(unknown("option", name, known))

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.format_usage()}{self.prog}: error: {console.printable(message)}\n")


def positive(text: str) -> int:
    if not 0 < (parse_count(text) or 0) <= 100_000:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 100000, not {text!r}")
    return int(text)


def add_chain(parser: Parser) -> None:
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument(
        "--method", metavar="SPEC", help="methods joined by +, such as cmvn+arma:order=2, or a named chain"
    )
    group.add_argument("--config", metavar="YAML", help="a file that lists the methods")
    group.add_argument("--model", metavar="MODEL", help="a chain that `fit` wrote")


def add_reading(parser: Parser, jobs: bool = True) -> None:
    if jobs:
        parser.add_argument("--jobs", type=positive, metavar="N", help="threads (default: the cores given, at most 8)")
    parser.add_flag("--no-pipes", "refuse commands in specifiers and scp files")


def add_utt2spk(parser: Parser) -> None:
    parser.add_argument("--utt2spk", metavar="RSPEC", help="each utterance's speaker, for scope=speaker")


def add_compress(parser: Parser) -> None:
    parser.add_flag("--compress", "write Kaldi's compressed matrices, which lose precision")
    parser.add_flag("--sync", "flush the output to disk before it appears, so that it survives a power failure")


def add_launching(parser: Parser) -> None:
    parser.add_argument("--nj", type=positive, metavar="N", help="split the work into this many jobs")
    parser.add_argument("--cmd", help="the launcher for them, such as run.pl or utils/run_slurm.sh (default: locally)")
    parser.add_flag("--force", "redo the work even if its result is up to date")


def add_sharding(parser: Parser) -> None:
    add_launching(parser)
    parser.add_flag("--fewer-jobs", "use fewer jobs than --nj if there are fewer utterances")
    parser.add_flag("--permissive", "skip a data directory's unreadable utterances, as scp,p: does")


def access_from(options: Options) -> Access:
    from normalize.kaldi.access import Access

    access = Access(pipes=not options.no_pipes, sync=getattr(options, "sync", False))
    for path in (getattr(options, "config", None), getattr(options, "model", None)):
        if path:
            access.reads(path)
    return access


def chain_from(options: Options, access: Access | None = None) -> Chain:
    from normalize import chain

    if options.method is not None:
        built = chain.build(options.method)
    else:
        built = chain.load(options.model) if options.config is None else chain.from_yaml(options.config)
    for method in built.methods:
        if access and (stats := getattr(method, "stats", None)):
            access.reads(stats.rpartition(":")[2])
    return built


def jobs_from(options: Options) -> int:
    from normalize.parallel import default_jobs

    return min(options.jobs, 256) if options.jobs else default_jobs()


def input_from(options: Options, rspecifier: str, access: Access) -> Input:
    from normalize.kaldi.reader import Table
    from normalize.kaldi.text import read_token_table
    from normalize.pipeline import Input

    table = Table.open(rspecifier, access)
    return Input(table, read_token_table(options.utt2spk, access) if options.utt2spk else None, jobs_from(options))


def settings_from(options: Options) -> Settings:
    from normalize.jobs.settings import Settings
    from normalize.jobs.tasks import Launcher

    # A job of an array has one core, unless --jobs asks the launcher for more.
    threads = (options.jobs or 1) if options.cmd or (options.nj or 1) > 1 else jobs_from(options)
    return Settings(
        Launcher(options.nj or 1, options.cmd or None, threads, options.force),
        fewer_jobs=options.fewer_jobs,
        compress=getattr(options, "compress", False),
        permissive=options.permissive,
        pipes=not options.no_pipes,
        sync=getattr(options, "sync", False),
    )


def names_directory(options: Options, source: str) -> bool:
    """Whether `source` is a data directory. The options for splitting one are refused with a table."""
    if os.path.isdir(source) or (
        ":" not in source and not os.path.exists(source) and "." not in os.path.basename(source)
    ):
        return True
    if getattr(options, "nj", None) or getattr(options, "cmd", None) or getattr(options, "permissive", False):
        raise NormalizeError(f"--nj, --cmd and --permissive go with a data directory, which {source} is not")
    return False
