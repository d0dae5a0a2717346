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

from normalize.evaluation.scores import count_errors, fewest_errors, pooled_error
from normalize.kaldi.text import fields, read_lines, read_table, table_text
from normalize.launchers.launcher import Launcher
from normalize.launchers.tasks import Task
from normalize.recipe.backends.builtin_backend import read_transcripts
from normalize.recipe.backends.kaldi_tools import Workspace, find_kaldi, kaldi_files, link
from normalize.recipe.experiment import Experiment, System
from normalize.recognizer.training import vocabulary
from normalize.support import console
from normalize.support.atomic import write_file
from normalize.support.freshness import Json
from normalize.support.ownership import claiming_new_files, remove_own_files

Work = Callable[[Experiment, System, Json], Json]
_SILENCE_WORD = "<sil>"
_TRIPHONE_SIZE = (2000, 10000)  # Leaves and Gaussians, as in Kaldi's Aurora-4 recipe.
# Rescoring a lattice can move the penalty only as far as the lattice's beam. So the word loop already holds the middle
# one of those below, and the beams are wide enough to reach both ends.
_PENALTY_IN_LOOP = 6
_LOOP_BEAMS: list[object] = ["--beam", 19, "--lattice-beam", 8]
# The test data gets a loop that holds the chosen penalty, so it needs no deep lattices, which are slow.
_TUNED = "exp/tuned"
_TUNED_BEAMS: list[object] = ["--beam", 27, "--lattice-beam", 0.5]
# The language-model weights and insertion penalties that development data chooses from.
_LOOP_SETTINGS = [(12, penalty) for penalty in (-2, -1, 0, 1, 2, 3, 4, 6, 8, 10, 12, 14)]
_LANGUAGE_MODEL_SETTINGS = [(weight, penalty) for weight in (8, 11, 14, 17, 20) for penalty in (0, 0.5, 1)]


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
    space: Workspace, part: str, settings: Sequence[tuple[float, float]], in_graph: float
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


def _decode(experiment: Experiment, system: System, arguments: Json) -> Json:
    console.say(f"decoding with {system.folder}")
    space, loop = _workspace(experiment, system), not experiment.corpus.lang

    def make_lattices(part: str, directory: str, graph: str, beams: list[object]) -> None:
        options = [*_job_options(experiment, directory), *beams, "--skip-scoring", "true"]
        space.run(f"decode_{part}", ["steps/decode.sh", *options, graph, f"data/{part}", f"exp/final/decode_{part}"])

    make_lattices("dev", system.dev, "exp/graph", _LOOP_BEAMS if loop else [])
    settings, in_graph = (_LOOP_SETTINGS, _PENALTY_IN_LOOP) if loop else (_LANGUAGE_MODEL_SETTINGS, 0)
    text = read_transcripts(system.dev)
    counts = [
        count_errors(text.values(), (found.get(key, []) for key in text))
        for found in _best_paths(space, "dev", settings, in_graph)
    ]
    best = fewest_errors([rows.sum(axis=0) for rows in counts])
    weight, penalty = settings[best]
    if loop:
        _copy_lang(space.file("exp", "lang"), space.file(_TUNED, "lang"))
        _write_word_loop(space, f"{_TUNED}/lang", vocabulary(list(read_transcripts(system.train).values())), penalty)
        space.run("mkgraph_tuned", ["utils/mkgraph.sh", f"{_TUNED}/lang", "exp/final", f"{_TUNED}/graph"])
        make_lattices("test", system.test, f"{_TUNED}/graph", _TUNED_BEAMS)
    else:
        make_lattices("test", system.test, "exp/graph", [])
    [hypotheses] = _best_paths(space, "test", [(weight, penalty)], penalty if loop else 0)
    write_file(system.file("hypotheses"), table_text({key: " ".join(words) for key, words in hypotheses.items()}))
    setting = f"language-model weight {weight} and insertion penalty {penalty}"
    return {"files": [system.file("hypotheses")], "setting": setting, "dev_error": pooled_error(counts[best])}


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
    return [system.task("decode", {}, [system.dev, system.test], _model_files(system)) for system in experiment.systems]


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
