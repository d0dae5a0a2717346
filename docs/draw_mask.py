"""draw_mask.py MODEL DATA_DIR CLEAN_KEY NOISY_KEY PICTURE: draw what a model's noise mask does to one utterance.

DATA_DIR holds filter banks. docs/tutorial.md has the commands that make docs/mask.png.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import normalize
from normalize.cli.main import run
from normalize.support.arrays import Array


def up_to_mask(model: str) -> normalize.Chain:
    """The later methods make cepstra, which are hard to read in a picture."""
    methods = normalize.load(model).methods
    names = [method.name for method in methods]
    if "mask" not in names:
        raise normalize.Error(f"{model} has no mask")
    return normalize.Chain(methods[: names.index("mask") + 1])


def draw(panels: Mapping[str, Array], picture: str) -> None:
    """All panels have the colour scale of the first."""
    low, high = np.percentile(next(iter(panels.values())), [5, 100])
    figure = Figure((8, 5.4), layout="constrained")
    for axes, (title, frames) in zip(figure.subplots(len(panels), sharex=True), panels.items(), strict=True):
        image = axes.imshow(frames.T, origin="lower", aspect="auto", cmap="magma", vmin=low, vmax=high)
        axes.set_title(title, loc="left")
        axes.set_ylabel("mel band")
    axes.set_xlabel("frame")
    figure.colorbar(image, ax=figure.axes, label="log power", aspect=40)
    figure.savefig(picture, dpi=100)


def main(words: Sequence[str]) -> int:
    if len(words) != 5:
        raise normalize.Error(f"usage: {__doc__}")
    model, directory, clean, noisy, picture = words
    features = dict(normalize.read_matrices(Path(directory)))
    for key in (clean, noisy):
        if key not in features:
            raise normalize.Error(f"{directory} has no utterance {key}")
    masked = up_to_mask(model)(features[noisy])
    draw({"Clean": features[clean], "In noise": features[noisy], "In noise, after the mask": masked}, picture)
    return 0


if __name__ == "__main__":
    run(main)
