"""A chain with a mask, fitted with several seeds. The mask's training is random, so a headline is their mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from normalize import build
from normalize.evaluation.scores import Scores
from normalize.methods.mask.method import Mask
from normalize.support.atomic import write_file
from normalize.support.ownership import claim

SEEDS = (0, 1, 2)


def seed_names(name: str) -> list[str]:
    """What the results of each seed are called. The first is the named chain itself."""
    return [f"{name}_seed{seed}" if seed else name for seed in SEEDS]


def write_seeded_chains(exp: Path, name: str) -> list[str]:
    """Returns a word of --methods for each seed."""
    claim(str(exp), ["chains/"])
    words = [name]
    for seed, seed_name in zip(SEEDS[1:], seed_names(name)[1:], strict=True):
        chain = build(name)
        [mask] = [method for method in chain.methods if isinstance(method, Mask)]
        mask.seed = seed
        path = exp / "chains" / f"{seed_name}.yaml"
        write_file(path, f"features: {chain.features}\nchain:\n  - {chain.spec}\n")
        words.append(str(path))
    return words


def over_seeds(each: Sequence[Scores]) -> Scores:
    """Its errors are the means over the seeds, and its intervals allow for their spread."""
    by_seed = [scores.counts for scores in each]
    return replace(each[0], counts=np.sum(by_seed, axis=0), by_seed=by_seed)
