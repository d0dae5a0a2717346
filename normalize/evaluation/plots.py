"""Figures. Labels are drawn as plain text, never as mathematics."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from normalize.evaluation.results import Results, snr_label
from normalize.support.arrays import Array
from normalize.support.console import printable
from normalize.support.extras import require

_STYLE = {
    "text.parse_math": False,
    "svg.hashsalt": "kaldi-normalize",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
}
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#6a3d9a",
    "#8c564b",
    "#999933",
    "#333333",
)
_MARKERS = "osD^vP<X>*"
_COLUMNS_IN_ROW = 7
Pair = tuple[Array, Array]  # Clean and noisy.


@contextmanager
def _figure(width: float, height: float) -> Iterator[Any]:
    with require("matplotlib").rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in another script is drawn as boxes, which is enough.
        yield require("matplotlib.figure").Figure((width, height), layout="constrained")


def _render(figure: Any, kind: str) -> bytes:
    content = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(content, format=kind, dpi=110, metadata=undated)
    return content.getvalue()


def error_against_snr(results: Results, train: str) -> bytes:
    """An SVG of the best chains and the baseline."""
    ranked = results.ranked(train)
    shown = [
        m for m in ranked if m in ranked[: len(_COLOURS) - 1] or m == results.baseline or len(ranked) <= len(_COLOURS)
    ]
    with _figure(8.6, 4.4) as figure:
        axes, lines = figure.subplots(), []
        for method, colour, marker in zip(shown, _COLOURS, _MARKERS, strict=False):
            errors = [results.scores[method, train].error(snr) for snr in results.snrs]
            style = "--" if method == results.baseline else "-"
            lines += axes.plot(list(map(snr_label, results.snrs)), errors, style, color=colour, marker=marker, ms=4)
        axes.set(xlabel="signal-to-noise ratio", ylabel=f"{results.measure.lower()} (%)", ylim=(0, None))
        axes.set_title(results.heading(f"{results.measure} against SNR", train), loc="left")
        axes.grid(axis="y", alpha=0.3)
        figure.legend(
            lines, [f" {printable(method)}" for method in shown], loc="outside right center", title="best first"
        )
        return _render(figure, "svg")


def _densities(axes: Any, pair: Pair, column: int) -> None:
    low, high = np.percentile(np.concatenate([frames[:, column] for frames in pair]), [0.1, 99.9]).astype(float)
    edges = np.linspace(low, max(high, low + max(1e-6, abs(low) * 1e-4)), 31)
    for frames, colour, style in zip(pair, _COLOURS, ("-", "--"), strict=False):  # Dashes show when the two coincide.
        density = np.histogram(frames[:, column], edges)[0] / len(frames)
        axes.fill_between((edges[1:] + edges[:-1]) / 2, density, color=colour, alpha=0.15, lw=0)
        axes.plot((edges[1:] + edges[:-1]) / 2, density, style, color=colour)
    axes.set(yticks=[], ylim=(0, None))
    axes.spines["left"].set_visible(False)


def before_and_after(
    stages: Mapping[str, Pair], tracks: Mapping[str, Pair], columns: Sequence[int], track_title: str, kind: str
) -> bytes:
    """For each stage, the distributions of `columns` over all frames; below them, its track of one utterance."""
    across = min(len(columns), _COLUMNS_IN_ROW)
    down = math.ceil(len(columns) / across)
    with _figure(max(8.0, 1.7 * across), 1.45 * down * len(stages) + 2.8) as figure:
        *panels, bottom = figure.subfigures(len(stages) + 1, height_ratios=[1.45 * down] * len(stages) + [2.5])
        for panel, (name, pair) in zip(panels, stages.items(), strict=True):
            panel.suptitle(printable(f"Distributions {name}"), x=0.005, ha="left", weight="bold")
            for place, column in enumerate(column for column in columns if column < pair[0].shape[1]):
                axes = panel.add_subplot(down, across, place + 1)
                axes.set_title(f"column {column}", size=8, pad=2)
                _densities(axes, pair, column)
        bottom.suptitle(printable(track_title), x=0.005, ha="left", weight="bold")
        for axes, (name, pair) in zip(bottom.subplots(1, len(tracks)), tracks.items(), strict=True):
            lines = [axes.plot(track, color=colour)[0] for track, colour in zip(pair, _COLOURS, strict=False)]
            axes.set(xlabel="frame")
            axes.set_title(printable(name), size=8, pad=2)
        figure.legend(lines, ["clean", "noisy"], loc="upper right", ncols=2, borderaxespad=0.1)
        return _render(figure, kind)
