"""`kaldi-normalize compare`: all the stages of an experiment on the user's own data, in one call."""

from __future__ import annotations

import os
import time
from dataclasses import dataclass, replace

from normalize.chain.loading import load
from normalize.launchers.launcher import Launcher
from normalize.pipeline.noisy_copy import Mixing
from normalize.recipe.experiment import Experiment, parse_chains
from normalize.recipe.folders import begin_corpus, claim_room, require_room
from normalize.recipe.own_corpus import prepare_own_corpus
from normalize.recipe.stages import run_stage
from normalize.recipe.suitability import with_suitable_chains
from normalize.support import console
from normalize.support.extras import require
from normalize.support.freshness import read_json

CONF = os.path.join(os.path.dirname(__file__), "conf")
_STAGES = ("features", "fit", "normalize", "train", "decode", "score")


@dataclass(frozen=True)
class Comparison:
    """`directories` are for training, development and the test. Without `methods`, the default ones are compared."""

    directories: list[str]
    methods: str
    noise: Mixing | None
    lang_dir: str
    use_feats: bool
    states: int | None


def _write_winner(experiment: Experiment) -> None:
    """It is chosen on development data, so that its test figure is still a fair one."""
    system = min(experiment.systems, key=lambda one: (read_json(one.file("decode.json")) or {})["dev_error"])
    chain = system.chain.chain
    if chain.needs_fit:
        chain = load(experiment.model(system.chain, system.training))
    claim_room(experiment.path, "winner")
    model = experiment.file("best_model.json")
    chain.save(model)
    if experiment.corpus.front_end:
        use = f"kaldi-normalize features --model {model} SRC_DIR DEST_DIR"
    else:
        use = f"kaldi-normalize data-dir --model {model} SRC_DIR DEST_DIR"
    print(console.printable(f"\nThe winner on the development data is {system.chain.name}. To use it:\n  {use}"))


def compare(comparison: Comparison, exp: str, launcher: Launcher) -> None:
    for module in ("kaldialign", "jinja2", "matplotlib"):
        require(module)  # Now, and not after the training.
    started, backend = time.monotonic(), "kaldi" if comparison.lang_dir else "builtin"
    chains = parse_chains(comparison.methods or "default", CONF)
    experiment = Experiment(exp, CONF, chains, ["clean"], backend, launcher)
    run_stage("check", experiment, None, triphones=bool(comparison.lang_dir))
    require_room(exp, "winner")
    console.say(f"stage 1 of {len(_STAGES) + 1}: corpus")
    begin_corpus(exp, comparison.directories)
    corpus = prepare_own_corpus(
        exp, comparison.directories, comparison.use_feats, comparison.lang_dir, comparison.noise, launcher.force
    )
    corpus.states = comparison.states or corpus.states
    corpus.save(exp)
    if corpus.front_end is None and not comparison.methods:
        experiment = replace(experiment, chains=parse_chains("default robust_mfcc robust_mfcc_energy", CONF))
    experiment = with_suitable_chains(experiment, aloud=True)
    for number, stage in enumerate(_STAGES, 2):
        console.say(f"stage {number} of {len(_STAGES) + 1}: {stage} (at {time.monotonic() - started:.0f} s)")
        run_stage(stage, experiment, None, bool(comparison.lang_dir), earlier_ran=True)
    _write_winner(experiment)
