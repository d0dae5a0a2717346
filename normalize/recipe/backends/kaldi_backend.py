"""Training and decoding with Kaldi's own scripts.

Without a lang directory, each word is one phone with as many states as the built-in recogniser gives it, and the
grammar is a word loop. With one, monophones are followed by triphones, and its language model is used.
"""

from __future__ import annotations

import functools
import math
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from normalize.evaluation.scores import count_errors, pooled_error
from normalize.kaldi.text import fields, read_lines, read_table, table_text
from normalize.launchers.launcher import Launcher
from normalize.launchers.tasks import Task
from normalize.recipe.backends.builtin_backend import read_transcripts
from normalize.recipe.backends.decoder_settings import ChosenSetting, DecoderSetting, choose_setting
from normalize.recipe.backends.kaldi_tools import Workspace, find_kaldi, kaldi_files, link
from normalize.recipe.experiment import Experiment, System
from normalize.recognizer.training import vocabulary
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.atomic import write_file
from normalize.support.freshness import Json
from normalize.support.ownership import claiming_new_files, remove_own_files

Work = Callable[[Experiment, System, Json], Json]
_SILENCE_WORD = "<sil>"
_TRIPHONE_SIZE = (2000, 10000)  # Leaves and Gaussians, as in Kaldi's Aurora-4 recipe.
# The language-model weights and insertion penalties from which the search on development data starts.
_LOOP_GRID = [12], [-2, -1, 0, 1, 2, 3, 4, 6, 8, 10, 12, 14]
_LANGUAGE_MODEL_GRID = [8, 11, 14, 17, 20], [0, 0.5, 1]
# Rescoring a lattice can move the penalty only as far as the lattice's beam. So the word loop already holds the middle
# one of the grid, and a penalty beyond that reach needs new lattices.
_PENALTY_IN_LOOP, _LOOP_LATTICE_BEAM = 6, 8
_BEAM = 13  # Kaldi's default. A penalty in the graph comes on top, or the search would drop each word as it begins.
_TUNED = "exp/tuned"  # Word loops that hold other penalties.


def _workspace(experiment: Experiment, system: System) -> Workspace:
    space = Workspace(system.folder, find_kaldi(bool(experiment.corpus.lang)), experiment.launcher.cmd)
    os.makedirs(space.file("data"), exist_ok=True)
    for name, target in (("train", system.train), ("dev", system.dev), ("test", system.test)):
        link(target, space.file("data", name))
    return space


def _job_options(experiment: Experiment, directory: str) -> list[object]:
    speakers = len(read_table(os.path.join(directory, "spk2utt")))  # Kaldi splits by speaker.
    return ["--nj", min(experiment.launcher.nj, speakers), "--cmd", Workspace.CMD]


def _prepare_word_loop(space: Workspace, words: list[str], states: int) -> None:
    phones = {word: f"p{index}" for index, word in enumerate(words)}
    dictionary = {
        "lexicon.txt": table_text(phones | {_SILENCE_WORD: "sil"}),
        "nonsilence_phones.txt": "".join(f"{phone}\n" for phone in phones.values()),
        "silence_phones.txt": "sil\n",
        "optional_silence.txt": "sil\n",
    }
    for name, content in dictionary.items():
        write_file(space.file("exp", "dict", name), content)
    options = ["--position-dependent-phones", "false", "--num-nonsil-states", states, "--num-sil-states", 3]
    space.run(
        "prepare_lang", ["utils/prepare_lang.sh", *options, "exp/dict", _SILENCE_WORD, "exp/lang_tmp", "exp/lang"]
    )
    _write_word_loop(space, "exp/lang", words, _PENALTY_IN_LOOP)


def _write_word_loop(space: Workspace, lang: str, words: list[str], penalty: float) -> None:
    numbers, cost = read_table(space.file(lang, "words.txt")), math.log(len(words) + 1)
    arcs = "".join(f"{state} 1 {numbers[w]} {numbers[w]} {cost + penalty}\n" for state in (0, 1) for w in words)
    write_file(space.file(lang, "G.txt"), f"{arcs}1 {cost}\n")
    space.run("grammar", ["fstcompile", f"{lang}/G.txt", f"{lang}/G.unsorted.fst"])
    space.run("sort_grammar", ["fstarcsort", "--sort_type=ilabel", f"{lang}/G.unsorted.fst", f"{lang}/G.fst"])


def _copy_lang(source: str, target: str) -> None:
    """mkgraph.sh keeps its own results in the lang directory, under tmp/."""
    ignore = shutil.ignore_patterns("tmp")
    shutil.copytree(source, target, ignore=ignore, copy_function=shutil.copyfile, dirs_exist_ok=True)


def _train(experiment: Experiment, system: System, arguments: Json) -> Json:
    console.say(f"training {system.folder}")
    space, corpus = _workspace(experiment, system), experiment.corpus
    os.makedirs(space.file("exp"), exist_ok=True)
    space.run("validate", ["utils/validate_data_dir.sh", "--no-wav", "--non-print", "data/train"])
    jobs = _job_options(experiment, system.train)
    deltas = [] if arguments["deltas"] else ["--delta-opts", "--delta-order=0"]
    if corpus.lang and corpus.lang_test:
        link(corpus.lang, space.file("exp", "lang"))
        _copy_lang(corpus.lang_test, space.file("exp", "lang_test"))
        folders = ["data/train", "exp/lang"]
        space.run("train_mono", ["steps/train_mono.sh", *jobs, *deltas, *folders, "exp/mono"])
        space.run("align", ["steps/align_si.sh", *jobs, *folders, "exp/mono", "exp/mono_ali"])
        space.run(
            "train_deltas",
            ["steps/train_deltas.sh", *jobs[2:], *deltas, *_TRIPHONE_SIZE, *folders, "exp/mono_ali", "exp/final"],
        )
    else:
        words = vocabulary(list(read_transcripts(system.train).values()))
        _prepare_word_loop(space, words, corpus.states)
        link(space.file("exp", "lang"), space.file("exp", "lang_test"))
        size = ["--totgauss", 3 * corpus.states * len(words) + 40]
        space.run("train_mono", ["steps/train_mono.sh", *jobs, *deltas, *size, "data/train", "exp/lang", "exp/final"])
    space.run("mkgraph", ["utils/mkgraph.sh", "exp/lang_test", "exp/final", "exp/graph"])
    return {"files": _model_files(system)}


def _model_files(system: System) -> list[str]:
    return [system.file("exp/final/final.mdl"), system.file("exp/graph/HCLG.fst")]


def _best_paths(
    space: Workspace, part: str, settings: Sequence[DecoderSetting], in_graph: float
) -> list[dict[str, list[str]]]:
    """The hypotheses under each setting, a job for each. `in_graph` is the penalty that the lattices have already."""
    folder = f"exp/final/decode_{part}"
    for number, (weight, penalty) in enumerate(settings, 1):
        write_file(space.file(folder, f"scale.{number}.conf"), f"--inv-acoustic-scale={weight}\n")
        write_file(space.file(folder, f"penalty.{number}.conf"), f"--word-ins-penalty={penalty - in_graph}\n")
    [(_, jobs)] = read_lines(space.file(folder, "num_jobs"))
    lattices = [f"{folder}/lat.{job}.gz" for job in range(1, int(jobs) + 1)]
    pipeline = [
        *("set", "-o", "pipefail;", "gunzip", "-c", *lattices, "|"),
        *("lattice-scale", f"--config={folder}/scale.JOB.conf", "ark:-", "ark:-", "|"),
        *("lattice-add-penalty", f"--config={folder}/penalty.JOB.conf", "ark:-", "ark:-", "|"),
        *("lattice-best-path", "ark:-", f"ark,t:{folder}/words.JOB"),
    ]
    space.run(
        f"best_path_{part}", [Workspace.CMD, f"JOB=1:{len(settings)}", f"{folder}/log/best_path.JOB.log", *pipeline]
    )
    words = {number: word for word, number in read_table(space.file("exp", "graph", "words.txt")).items()}
    tables = (read_table(space.file(folder, f"words.{n + 1}"), values=False) for n in range(len(settings)))
    return [{key: [words[number] for number in fields(line)] for key, line in table.items()} for table in tables]


class _Lattices:
    """The latest lattices of `dev` or `test`. `in_graph` is the insertion penalty that they hold already."""

    def __init__(self, experiment: Experiment, system: System, part: str) -> None:
        self._experiment, self._system, self._part = experiment, system, part
        self._space = _workspace(experiment, system)
        self.in_graph = 0.0

    def make(self, graph: str = "exp/graph", beams: Sequence[object] = ()) -> None:
        data, folder = f"data/{self._part}", f"exp/final/decode_{self._part}"
        options = [*_job_options(self._experiment, self._space.file(data)), *beams, "--skip-scoring", "true"]
        self._space.run(f"decode_{self._part}", ["steps/decode.sh", *options, graph, data, folder])

    def make_with_loop(self, penalty: float, beam: float, lattice_beam: float) -> None:
        graph = "exp/graph"
        if penalty != _PENALTY_IN_LOOP:
            lang, graph = f"{_TUNED}/lang_{penalty:g}", f"{_TUNED}/graph_{penalty:g}"
            _copy_lang(self._space.file("exp", "lang"), self._space.file(lang))
            words = vocabulary(list(read_transcripts(self._system.train).values()))
            _write_word_loop(self._space, lang, words, penalty)
            self._space.run("mkgraph_tuned", ["utils/mkgraph.sh", lang, "exp/final", graph])
        self.make(graph, ["--beam", beam, "--lattice-beam", lattice_beam])
        self.in_graph = penalty

    def best_paths(self, settings: Sequence[DecoderSetting]) -> list[dict[str, list[str]]]:
        return _best_paths(self._space, self._part, settings, self.in_graph)


def _choose_on_dev(experiment: Experiment, system: System, grid: Sequence[Sequence[float]]) -> ChosenSetting:
    lattices, text = _Lattices(experiment, system, "dev"), read_transcripts(system.dev)
    loop = not experiment.corpus.lang

    def make_around(penalty: float) -> None:
        lattices.make_with_loop(penalty, _BEAM + max(penalty, _PENALTY_IN_LOOP), _LOOP_LATTICE_BEAM)

    def count_under(settings: list[DecoderSetting]) -> list[Array]:
        if loop and abs(settings[0].penalty - lattices.in_graph) > _LOOP_LATTICE_BEAM:
            make_around(settings[0].penalty)
        hypotheses = lattices.best_paths(settings)
        return [count_errors(text.values(), (found.get(key, []) for key in text)) for found in hypotheses]

    if loop:
        make_around(_PENALTY_IN_LOOP)
    else:
        lattices.make()
    return choose_setting(count_under, *grid)


def _decode(experiment: Experiment, system: System, arguments: Json) -> Json:
    console.say(f"decoding with {system.folder}")
    chosen = _choose_on_dev(experiment, system, arguments["grid"])
    if chosen.at_edge:
        console.warn(f"{system.chain.name} got the {chosen}, so its word error may be too high")
    lattices, penalty = _Lattices(experiment, system, "test"), chosen.setting.penalty
    if experiment.corpus.lang:
        lattices.make()
    else:
        # A loop that holds the chosen penalty needs no deep lattices, which are slow.
        lattices.make_with_loop(penalty, _BEAM + max(penalty, *_LOOP_GRID[1]), lattice_beam=0.5)
    [hypotheses] = lattices.best_paths([chosen.setting])
    write_file(system.file("hypotheses"), table_text({key: " ".join(words) for key, words in hypotheses.items()}))
    return {"files": [system.file("hypotheses")], "setting": str(chosen), "dev_error": pooled_error(chosen.counts)}


def _tools_and_langs(experiment: Experiment) -> list[str]:
    corpus = experiment.corpus
    langs = [path for lang in (corpus.lang, corpus.lang_test) if lang for path in Path(lang).rglob("*")]
    # Kaldi's mkgraph.sh keeps its own results under tmp/.
    files = sorted({str(path) for path in langs if path.is_file() and path.parent.name != "tmp"})
    return [*files, *kaldi_files(find_kaldi(bool(corpus.lang)))]


def training_tasks(experiment: Experiment) -> list[Task]:
    inputs, tasks = _tools_and_langs(experiment), []
    for system in experiment.systems:
        arguments = {"states": experiment.corpus.states, "deltas": not system.chain.chain.has_deltas}
        tasks.append(system.task("train", arguments, [system.train], inputs))
    return tasks


def decoding_tasks(experiment: Experiment) -> list[Task]:
    arguments = {"grid": _LANGUAGE_MODEL_GRID if experiment.corpus.lang else _LOOP_GRID}
    return [
        system.task("decode", arguments, [system.dev, system.test], _model_files(system))
        for system in experiment.systems
    ]


def _run_here(experiment: Experiment, tasks: list[Task], work: Work, outputs: list[str]) -> None:
    """The scripts start their own jobs through $cmd, so they run here, one system after another."""

    def runner(system: System, arguments: Json, stem: str, threads: int) -> Json:
        for folder in outputs:
            remove_own_files(system.folder, folder)
        with claiming_new_files(system.folder):
            return work(experiment, system, arguments)

    here = Launcher(force=experiment.launcher.force)
    for system, task in zip(experiment.systems, tasks, strict=True):
        here.run([task], experiment.file("log"), task.kind, runner=functools.partial(runner, system))


def train(experiment: Experiment) -> None:
    _run_here(experiment, training_tasks(experiment), _train, ["exp"])


def decode(experiment: Experiment) -> None:
    _run_here(
        experiment, decoding_tasks(experiment), _decode, ["exp/final/decode_dev", "exp/final/decode_test", _TUNED]
    )
