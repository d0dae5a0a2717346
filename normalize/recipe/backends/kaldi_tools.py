"""Finding the user's Kaldi, and running its scripts in a work directory that links its steps/ and utils/."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence

from normalize.launchers.launcher import own_program
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.shell import Command

_PROGRAMS = """
    add-deltas add-self-loops align-equal-compiled am-info apply-cmvn compile-train-graphs feat-to-dim
    fstaddselfloops fstarcsort fstcompile fstcomposecontext fstconvert fstdeterminizestar fstisstochastic
    fstminimizeencoded fstpushspecial fstrmepslocal fstrmsymbols fsttablecompose gmm-acc-stats-ali
    gmm-align-compiled gmm-boost-silence gmm-est gmm-info gmm-init-mono gmm-latgen-faster gmm-sum-accs
    lattice-add-penalty lattice-best-path lattice-scale make-h-transducer subset-feats tree-info perl
""".split()  # noqa: SIM905
_TRIPHONE_PROGRAMS = ["acc-tree-stats", "build-tree", "cluster-phones", "compile-questions", "convert-ali"]
_TRIPHONE_PROGRAMS += ["gmm-init-model", "gmm-mixup", "sum-tree-stats"]
SAT_PROGRAMS = """
    acc-lda ali-to-post compose-transforms est-lda est-mllt gmm-acc-mllt gmm-acc-stats-twofeats gmm-est-fmllr
    gmm-est-fmllr-gpost gmm-post-to-gpost gmm-rescore-lattice gmm-transform-means lattice-determinize-pruned
    lattice-to-post splice-feats transform-feats weight-silence-post
""".split()  # noqa: SIM905
_FOLDERS = ("src/bin", "src/featbin", "src/fstbin", "src/gmmbin", "src/latbin", "src/lmbin", "tools/openfst/bin")
_SCRIPTS = "egs/wsj/s5"
_MAIN_SCRIPTS = ["steps/train_mono.sh", "steps/align_si.sh", "steps/train_deltas.sh", "steps/decode.sh"]
_MAIN_SCRIPTS += ["utils/prepare_lang.sh", "utils/mkgraph.sh"]
_SAT_SCRIPTS = ["steps/train_lda_mllt.sh", "steps/train_sat.sh", "steps/decode_fmllr.sh"]


def _search_path(root: str | None) -> str:
    folders = [os.path.join(root, folder) for folder in _FOLDERS] if root else []
    return os.pathsep.join([*folders, os.environ.get("PATH", os.defpath)])


def find_kaldi(triphones: bool, also: Iterable[str] = ()) -> str:
    """Kaldi's root. Everything that is missing from it is named at once. `also` are further programs to look for."""
    root = os.environ.get("KALDI_ROOT")
    if not root and (program := shutil.which("gmm-est")):
        root = os.path.join(os.path.dirname(os.path.realpath(program)), "..", "..")
    programs = [*_PROGRAMS, *(_TRIPHONE_PROGRAMS if triphones else []), *also]
    missing = [program for program in programs if not shutil.which(program, path=_search_path(root))]
    if not root or not os.path.isfile(os.path.join(root, _SCRIPTS, "steps", "train_mono.sh")):
        missing.insert(0, f"the scripts of {_SCRIPTS}")
    if missing or not root:
        where = f"in KALDI_ROOT={root} or on PATH" if root else "(KALDI_ROOT is not set)"
        raise NormalizeError(f"--backend kaldi needs a compiled Kaldi. Not found {where}: {', '.join(missing)}")
    return os.path.realpath(root)


def kaldi_files(root: str, sat: bool = False) -> list[str]:
    """The programs and the main scripts that a result depends on."""
    names = _PROGRAMS + _TRIPHONE_PROGRAMS + (SAT_PROGRAMS if sat else [])
    scripts = _MAIN_SCRIPTS + (_SAT_SCRIPTS if sat else [])
    programs = [shutil.which(name, path=_search_path(root)) for name in names]
    return [*filter(None, programs), *(os.path.join(root, _SCRIPTS, script) for script in scripts)]


def link(target: str, name: str) -> None:
    if os.path.realpath(name) != os.path.realpath(target):
        if os.path.islink(name):
            os.unlink(name)
        os.symlink(os.path.abspath(target), name)


def write_dictionary(folder: str, entries: Sequence[tuple[str, str]], non_speech: Mapping[str, str]) -> None:
    """The input of prepare_lang.sh. An entry is a word and its phones. Each `non_speech` word has one silence phone."""
    tables = {
        "lexicon": sorted(f"{word} {phones}" for word, phones in [*entries, *non_speech.items()]),
        "nonsilence_phones": dict.fromkeys(phone for _, phones in entries for phone in phones.split()),
        "silence_phones": dict.fromkeys(["sil", *non_speech.values()]),
        "optional_silence": ["sil"],
    }
    for name, lines in tables.items():
        write_file(os.path.join(folder, f"{name}.txt"), "".join(f"{line}\n" for line in lines))


def copy_lang(source: str, target: str) -> None:
    """mkgraph.sh keeps its own results in the lang directory, under tmp/."""
    ignore = shutil.ignore_patterns("tmp")
    shutil.copytree(source, target, ignore=ignore, copy_function=shutil.copyfile, dirs_exist_ok=True)


class Workspace:
    """Kaldi's scripts do not quote paths, so they are only ever given plain names inside this folder."""

    CMD = "./launch.sh"

    def __init__(self, path: str, root: str, cmd: str | None) -> None:
        self.path = path
        os.makedirs(self.file("log"), exist_ok=True)
        for name in ("steps", "utils"):
            link(os.path.join(root, _SCRIPTS, name), self.file(name))
        if os.path.isdir("conf"):
            link("conf", self.file("conf"))  # Queue launchers read conf/queue.conf and conf/slurm.conf.
        # Some of Kaldi's scripts want a `python`, which our environment has.
        search = os.pathsep.join([self.file("utils"), _search_path(root), os.path.dirname(sys.executable)])
        settings = {"KALDI_ROOT": root, "PATH": search, "LC_ALL": "C"}
        settings |= {name: os.environ[name] for name in ["LD_LIBRARY_PATH"] if name in os.environ}
        write_file(
            self.file("path.sh"), "".join(f"export {name}={shlex.quote(value)}\n" for name, value in settings.items())
        )
        words = shlex.split(cmd) if cmd else [*own_program(), "launch", "local"]
        words = [os.path.abspath(word) if os.path.isfile(word) else word for word in words]
        write_file(self.file(self.CMD), f'#!/usr/bin/env bash\nexec {shlex.join(words)} "$@"\n')
        os.chmod(self.file(self.CMD), 0o755)

    def file(self, *names: str) -> str:
        return os.path.join(self.path, *names)

    def run(self, name: str, words: Iterable[object]) -> None:
        text, log = shlex.join(map(str, words)), self.file("log", f"{name}.log")
        with open(log, "wb") as file:
            command = Command(f". ./path.sh; {text}", cwd=self.path, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
        try:
            status = command.wait()
        finally:
            command.stop()
        if status:
            with open(log, errors="replace") as lines:
                raise NormalizeError(
                    f"`{text}` failed in {self.path}. {log} ends:\n{''.join(lines.readlines()[-6:]).rstrip()}"
                )
