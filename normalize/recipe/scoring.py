"""From each system's hypotheses to the experiment's results."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator

import numpy as np

from normalize.evaluation.distance import distance_sums
from normalize.evaluation.results import Results
from normalize.evaluation.scores import Scores, count_errors, read_origins
from normalize.kaldi.access import Access
from normalize.kaldi.reader import Table
from normalize.kaldi.text import fields, read_table
from normalize.launchers.tasks import Task
from normalize.recipe.backends.builtin_backend import read_transcripts
from normalize.recipe.backends.neural_backend import read_characters, warnings_of
from normalize.recipe.corpus import part_path
from normalize.recipe.experiment import NEURAL, Experiment, System
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.freshness import Json, read_json

_BACKEND_NOTES = {
    "builtin": "The recogniser is the built-in whole-word GMM-HMM.",
    NEURAL: "The recogniser is a small network that spells. Errors are counted in characters, without spaces.",
    "kaldi": "The recogniser was trained and run with Kaldi's scripts.",
    "kaldi_sat": "The recogniser was trained and run with Kaldi's scripts, up to LDA+MLLT+SAT with fMLLR.",
}


def score_task(arguments: Json, stem: str, threads: int) -> Json:
    """All of the corpus's test utterances count. One that was skipped on the way has all its words deleted."""
    origins = read_origins(os.path.join(arguments["reference"], "utt2cond"))
    text = (read_characters if arguments.get("spells") else read_transcripts)(arguments["reference"])
    hypotheses = read_table(arguments["hypotheses"], values=False)
    counts = count_errors((text[key] for key in origins), (fields(hypotheses.get(key, "")) for key in origins))
    scp = os.path.join(arguments["test"], "feats.scp")
    locations = read_table(scp)

    def read(keys: list[str]) -> Iterator[tuple[str, Array]]:
        lines = [(key, locations[key]) for key in keys if key in locations]
        for chunk in Table.at(lines, scp, Access()).chunks():
            yield from chunk.decode().items()

    missing = sum(key not in hypotheses for key in origins)
    return {"counts": counts.tolist(), "missing": missing, "distances": distance_sums(origins, read)}


def _score_task_of(experiment: Experiment, run: System) -> Task:
    reference, hypotheses = part_path(experiment.path, run.training.test), run.file("hypotheses")
    arguments: Json = {"reference": reference, "test": run.test, "hypotheses": hypotheses}
    if experiment.backend == NEURAL:
        arguments["spells"] = True
    return run.task("score", arguments, [run.test, reference], [hypotheses]).run_by(score_task)


def collect(experiment: Experiment) -> Results:
    """Score what is not scored yet, and join the trainings that share a condition."""
    corpus, spells = experiment.corpus, experiment.backend == NEURAL
    tasks = [_score_task_of(experiment, run) for system in experiment.systems for run in experiment.runs(system)]
    found = iter(experiment.launcher.run(tasks, experiment.file("log"), "score"))
    scored = [[next(found) for _ in experiment.runs(system)] for system in experiment.systems]
    origins = {part: list(experiment.origins(part).values()) for part in {t.test for t in experiment.trainings}}
    notes = [*corpus.notes, _BACKEND_NOTES[experiment.backend]]
    notes += [f"Warning: {warning}." for warning in warnings_of(experiment)] if spells else []
    results = Results(corpus.title, {}, notes=notes, credits=corpus.credits)
    for chain, condition in itertools.product(experiment.chains, experiment.conditions):
        key = chain.name, condition
        results.specs[chain.name] = f"{chain.features if corpus.front_end else 'given'}: {chain.chain.spec}"
        parts = [
            (system, runs)
            for system, runs in zip(experiment.systems, scored, strict=True)
            if system.chain is chain and system.training.condition == condition
        ]
        if missing := sum(runs[0]["missing"] for _, runs in parts):
            console.warn(f"{chain.name}: {missing} test utterances have no hypothesis, and count as deleted")
        joined = [origin for system, _ in parts for origin in origins[system.training.test]]
        by_seed = np.concatenate([[run["counts"] for run in runs] for _, runs in parts], axis=1)
        sums: dict[str, Array] = {}
        for snr, pair in (item for _, runs in parts for item in runs[0]["distances"].items()):
            sums[snr] = sums.get(snr, 0) + np.array(pair)
        results.distances[key] = {snr: total / frames for snr, (total, frames) in sums.items()}
        if spells:
            results.scores[key] = Scores(joined, by_seed.sum(axis=0), corpus.set_weights, "character", list(by_seed))
            continue
        results.scores[key] = Scores(joined, by_seed[0], corpus.set_weights)
        settings = dict.fromkeys(
            (read_json(system.file("decode.json")) or {}).get("setting", "?") for system, _ in parts
        )
        results.settings[key] = f"Chosen on development data: {'; '.join(settings)}."
    return results
