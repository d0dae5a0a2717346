"""From each system's hypotheses to the experiment's results."""

from __future__ import annotations

import os
from collections.abc import Iterator

import numpy as np

from normalize.evaluation.distance import distance_sums
from normalize.evaluation.results import Results
from normalize.evaluation.scores import Scores, count_errors, read_origins
from normalize.kaldi.access import Access
from normalize.kaldi.reader import Table
from normalize.kaldi.text import fields, read_table
from normalize.recipe.backends.builtin_backend import read_transcripts
from normalize.recipe.corpus import part_path
from normalize.recipe.experiment import Experiment
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.freshness import Json, read_json

_BACKEND_NOTES = {
    "builtin": "The recogniser is the built-in whole-word GMM-HMM.",
    "kaldi": "The recogniser was trained and run with Kaldi's scripts.",
    "kaldi_sat": "The recogniser was trained and run with Kaldi's scripts, up to LDA+MLLT+SAT with fMLLR.",
}


def score_task(arguments: Json, stem: str, threads: int) -> Json:
    """All of the corpus's test utterances count. One that was skipped on the way has all its words deleted."""
    origins, text = (
        read_origins(os.path.join(arguments["reference"], "utt2cond")),
        read_transcripts(arguments["reference"]),
    )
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


def collect(experiment: Experiment) -> Results:
    """Score what is not scored yet, and join the trainings that share a condition."""
    tasks = []
    for system in experiment.systems:
        arguments = {"reference": part_path(experiment.path, system.training.test), "test": system.test}
        arguments["hypotheses"] = system.file("hypotheses")
        directories = [system.test, arguments["reference"]]
        tasks.append(system.task("score", arguments, directories, [system.file("hypotheses")]).run_by(score_task))
    scored = experiment.launcher.run(tasks, experiment.file("log"), "score")
    corpus = experiment.corpus
    origins = {part: list(experiment.origins(part).values()) for part in {t.test for t in experiment.trainings}}
    results = Results(
        corpus.title, {}, notes=[*corpus.notes, _BACKEND_NOTES[experiment.backend]], credits=corpus.credits
    )
    for chain in experiment.chains:
        results.specs[chain.name] = f"{chain.features if corpus.front_end else 'given'}: {chain.chain.spec}"
        for condition in experiment.conditions:
            key = chain.name, condition
            parts = [
                (system, result)
                for system, result in zip(experiment.systems, scored, strict=True)
                if system.chain is chain and system.training.condition == condition
            ]
            if missing := sum(result["missing"] for _, result in parts):
                console.warn(f"{chain.name}: {missing} test utterances have no hypothesis, and count as deleted")
            joined = [origin for system, _ in parts for origin in origins[system.training.test]]
            results.scores[key] = Scores(joined, np.concatenate([r["counts"] for _, r in parts]), corpus.set_weights)
            sums: dict[str, Array] = {}
            for snr, pair in (item for _, result in parts for item in result["distances"].items()):
                sums[snr] = sums.get(snr, 0) + np.array(pair)
            results.distances[key] = {snr: total / frames for snr, (total, frames) in sums.items()}
            settings = dict.fromkeys(
                (read_json(system.file("decode.json")) or {}).get("setting", "?") for system, _ in parts
            )
            results.settings[key] = f"Chosen on development data: {'; '.join(settings)}."
    return results
