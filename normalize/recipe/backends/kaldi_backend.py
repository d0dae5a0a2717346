"""The back ends `kaldi` and `kaldi_sat`: a task for each system, done by Kaldi's own scripts.

Without a lang directory, `kaldi` trains whole words for a word loop. With one, it trains triphones and uses its
language model. `kaldi_sat` goes on from those very triphones to LDA+MLLT+SAT, and decodes with fMLLR.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from normalize.evaluation.scores import pooled_error
from normalize.kaldi.text import table_text
from normalize.launchers.launcher import Launcher
from normalize.launchers.tasks import Task
from normalize.recipe.backends import kaldi_decoding, kaldi_training
from normalize.recipe.backends.kaldi_tools import SAT_PROGRAMS, find_kaldi, kaldi_files
from normalize.recipe.backends.kaldi_training import KaldiSystem
from normalize.recipe.experiment import Experiment, System
from normalize.support import console
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.freshness import Json
from normalize.support.ownership import claiming_new_files, remove_own_files

Work = Callable[[Experiment, System], Json]
SAT = "kaldi_sat"
NAMES = ("kaldi", SAT)


def require_kaldi(backend: str, has_lang: bool) -> str:
    """Kaldi's root, if it has all that this back end needs."""
    if backend == SAT and not has_lang:
        raise NormalizeError(
            f"--backend {SAT} goes on from triphones, which need a lexicon: use it with the sentences, Aurora-4 or "
            "--lang-dir"
        )
    return find_kaldi(has_lang, SAT_PROGRAMS if backend == SAT else [])


def _before_sat(experiment: Experiment) -> Experiment:
    return replace(experiment, backend="kaldi")


def _triphones_of(experiment: Experiment, system: System) -> System:
    return _before_sat(experiment).systems[experiment.systems.index(system)]


def _model_files(system: System) -> list[str]:
    return [system.file("exp/final/final.mdl"), system.file("exp/graph/HCLG.fst")]


def _train(experiment: Experiment, system: System) -> Json:
    console.say(f"training {system.folder}")
    kaldi = KaldiSystem(experiment, system)
    if experiment.backend == SAT:
        kaldi_training.train_sat(kaldi, _triphones_of(experiment, system))
    elif experiment.corpus.lang:
        kaldi_training.train_triphones(kaldi)
    else:
        kaldi_training.train_whole_words(kaldi)
    return {"files": _model_files(system)}


def _decode(experiment: Experiment, system: System) -> Json:
    console.say(f"decoding with {system.folder}")
    kaldi = KaldiSystem(experiment, system)
    if experiment.corpus.lang:
        chosen, hypotheses = kaldi_decoding.decode_with_language_model(kaldi, sat=experiment.backend == SAT)
    else:
        chosen, hypotheses = kaldi_decoding.decode_word_loop(kaldi)
    if chosen.at_edge:
        console.warn(f"{system.chain.name} got the {chosen}, so its word error may be too high")
    write_file(system.file("hypotheses"), table_text({key: " ".join(words) for key, words in hypotheses.items()}))
    return {"files": [system.file("hypotheses")], "setting": str(chosen), "dev_error": pooled_error(chosen.counts)}


def _tools_and_langs(experiment: Experiment) -> list[str]:
    corpus = experiment.corpus
    langs = [path for lang in (corpus.lang, corpus.lang_test) if lang for path in Path(lang).rglob("*")]
    # Kaldi's mkgraph.sh keeps its own results under tmp/.
    files = sorted({str(path) for path in langs if path.is_file() and path.parent.name != "tmp"})
    return [*files, *kaldi_files(require_kaldi(experiment.backend, bool(corpus.lang)), experiment.backend == SAT)]


def _options(experiment: Experiment, *scripts: str) -> list[str | None]:
    return [experiment.corpus.kaldi_options.get(script) for script in scripts]


def training_tasks(experiment: Experiment) -> list[Task]:
    corpus, sat, inputs, tasks = experiment.corpus, experiment.backend == SAT, _tools_and_langs(experiment), []
    scripts = ["train_mono", "align_si", "train_deltas", *(["train_lda_mllt", "train_sat"] if sat else [])]
    sizes = [corpus.states, corpus.triphone_size, corpus.monophone_utterances]
    for system in experiment.systems:
        arguments = {"sizes": sizes, "options": _options(experiment, *scripts), "deltas": system.chain.chain.has_deltas}
        earlier = _model_files(_triphones_of(experiment, system)) if sat else []
        tasks.append(system.task("train", arguments, [system.train], [*inputs, *earlier]))
    return tasks


def decoding_tasks(experiment: Experiment) -> list[Task]:
    arguments = {
        "grid": kaldi_decoding.LANGUAGE_MODEL_GRID if experiment.corpus.lang else kaldi_decoding.LOOP_GRID,
        "options": _options(experiment, "decode_fmllr" if experiment.backend == SAT else "decode"),
    }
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
            return work(experiment, system)

    here = Launcher(force=experiment.launcher.force)
    for system, task in zip(experiment.systems, tasks, strict=True):
        here.run([task], experiment.file("log"), task.kind, runner=functools.partial(runner, system))


def train(experiment: Experiment) -> None:
    if experiment.backend == SAT:
        require_kaldi(SAT, bool(experiment.corpus.lang))
        train(_before_sat(experiment))
    _run_here(experiment, training_tasks(experiment), _train, ["exp"])


def decode(experiment: Experiment) -> None:
    _run_here(experiment, decoding_tasks(experiment), _decode, kaldi_decoding.OUTPUTS)
