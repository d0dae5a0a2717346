"""`kaldi-normalize compare`: all the stages of an experiment on the user's own data, in one call."""

from __future__ import annotations

import os
import shlex
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

from normalize.chain.core import Chain
from normalize.chain.loading import load
from normalize.kaldi.access import files_behind
from normalize.kaldi.reader import Table
from normalize.kaldi.text import read_table
from normalize.launchers.launcher import Launcher
from normalize.pipeline.noisy_copy import Mixing
from normalize.pipeline.origins import front_end_to_record
from normalize.pipeline.tables import Input
from normalize.recipe.backends.builtin_backend import read_transcripts
from normalize.recipe.backends.neural_backend import announce
from normalize.recipe.experiment import NEURAL, Experiment, System, parse_chains
from normalize.recipe.folders import begin_corpus, claim_room, require_room
from normalize.recipe.own_data.inspection import Intent
from normalize.recipe.own_data.own_corpus import STATES, prepare_own_corpus
from normalize.recipe.own_data.own_front_end import CONF, FrontEndChoice
from normalize.recipe.stages import run_stage
from normalize.recipe.suitability import with_suitable_chains
from normalize.recognizer.lessons import HOURS
from normalize.recognizer.training import MAX_WORDS
from normalize.support import console
from normalize.support.errors import ERRORS, NormalizeError
from normalize.support.extras import require
from normalize.support.freshness import read_json
from normalize.support.ownership import rewriting
from normalize.support.spelling import first_few

_HOPELESS = 80  # Errors in %.
_STAGES = ("features", "fit", "normalize", "train", "decode", "score")


@dataclass(frozen=True)
class Comparison:
    """`directories` are for training, development and the test. Without `methods`, the default ones are compared.

    `front_end` has options for it. Without a `backend`, the lang directory and the vocabulary select one.
    """

    directories: list[str]
    methods: str
    noise: Mixing | None
    lang_dir: str
    use_feats: bool
    states: int | None
    front_end: dict[str, Any] = field(default_factory=dict)
    backend: str | None = None
    hours: float | None = None


def _choose_backend(comparison: Comparison) -> str:
    backend = comparison.backend or ("kaldi" if comparison.lang_dir else "builtin")
    if not (comparison.backend or comparison.lang_dir):
        with suppress(*ERRORS):  # The inspection tells of a text that cannot be read, with all other flaws.
            words = {word for line in read_transcripts(comparison.directories[0]).values() for word in line}
            if len(words) > MAX_WORDS:
                backend = NEURAL
                console.say(
                    f"the training text has {len(words)} different words, which is too many for whole-word models. "
                    "So the neural recogniser is used, and errors are counted in characters"
                )
    if backend == NEURAL and (comparison.lang_dir or comparison.states):
        raise NormalizeError("the neural recogniser spells, so it has no use for --lang-dir or --states")
    if backend != NEURAL and comparison.hours:
        raise NormalizeError(f"--hours goes with --backend neural, and this is {backend}")
    return backend


def _model_of(experiment: Experiment, system: System, training: str) -> Chain:
    """With its front end where that is known, even if it learned nothing. `training` is the user's directory."""
    chain = system.chain.chain
    if chain.needs_fit:
        chain = load(experiment.model(system.chain, system.training))
    scp = os.path.join(experiment.features(system.chain.features, system.training.train), "feats.scp")
    chain.dim = Input(Table.open(f"scp:{scp}")).dim()
    chain.front_end = front_end_to_record(files_behind(read_table(scp).values()), training, chain.dim)
    return chain


def _write_winner(experiment: Experiment, training: str) -> None:
    """It is chosen on development data, so that its test figure is still a fair one."""
    errors = {
        system.chain.name: fmean(
            (read_json(run.file("decode.json")) or {})["dev_error"] for run in experiment.runs(system)
        )
        for system in experiment.systems
    }
    system = min(experiment.systems, key=lambda one: errors[one.chain.name])
    winner = system.chain.name
    claim_room(experiment.path, "winner")
    model = experiment.file("best_model.json")
    with rewriting(experiment.path, ["best_model.json"], experiment.launcher.force):
        _model_of(experiment, system, training).save(model)
    if errors[winner] >= _HOPELESS:
        console.warn(
            f"even the best chain has {errors[winner]:.0f} % errors on the development data, so the ranking says "
            "little. Is there enough training speech, and do the transcripts belong to the recordings?"
        )
    verdict = f"The winner on the development data is {winner}."
    if ties := [name for name, error in errors.items() if error == errors[winner] and name != winner]:
        verdict += f" It only comes first in the list: as few errors there come from {first_few(ties)}."
    subcommand = "features" if experiment.corpus.front_end else "data-dir"
    use = f"kaldi-normalize {subcommand} --model {shlex.quote(model)} SRC_DIR DEST_DIR"
    print(console.printable(f"\n{verdict} To use it:\n  {use}"))


def compare(comparison: Comparison, exp: str, launcher: Launcher) -> None:
    for module in ("kaldialign", "jinja2", "matplotlib"):
        require(module)  # Now, and not after the training.
    started, backend = time.monotonic(), _choose_backend(comparison)
    hours = (comparison.hours or HOURS) if backend == NEURAL else None
    chains = parse_chains(comparison.methods or "default", CONF, backend)
    front_end = FrontEndChoice(CONF, sorted({chain.features for chain in chains}), comparison.front_end)
    front_end.require_valid_options()
    experiment = Experiment(exp, CONF, chains, ["clean"], backend, launcher)
    run_stage("check", experiment, None, triphones=bool(comparison.lang_dir))
    require_room(exp, "winner")
    if backend == NEURAL:
        announce(experiment, hours)
    console.say(f"stage 1 of {len(_STAGES) + 1}: corpus")
    begin_corpus(exp, comparison.directories)
    intent = Intent(front_end, comparison.states or STATES, surely_reads_test=True, hours=hours)
    corpus = prepare_own_corpus(
        exp, comparison.directories, comparison.use_feats, comparison.lang_dir, comparison.noise, launcher.force, intent
    )
    corpus.save(exp)
    if corpus.front_end is None and not comparison.methods:
        experiment = replace(experiment, chains=parse_chains("default robust_mfcc robust_mfcc_energy", CONF, backend))
    experiment = with_suitable_chains(experiment, aloud=True)
    for number, stage in enumerate(_STAGES, 2):
        console.say(f"stage {number} of {len(_STAGES) + 1}: {stage} (at {time.monotonic() - started:.0f} s)")
        run_stage(stage, experiment, None, bool(comparison.lang_dir), earlier_ran=True)
    _write_winner(experiment, comparison.directories[0])
