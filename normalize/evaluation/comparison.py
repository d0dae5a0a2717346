"""Clean and noisy features before and after a chain: what `kaldi-normalize plot` draws."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from normalize.chain.core import Chain
from normalize.evaluation.plots import before_and_after
from normalize.kaldi.access import Access
from normalize.kaldi.reader import Table
from normalize.kaldi.text import read_table
from normalize.methods.columns import select_columns
from normalize.support.arrays import Array
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError

MAX_FRAMES = 300_000
_MAX_COLUMNS = 84
_KINDS = ("png", "svg", "pdf")


class Sample(NamedTuple):
    before: dict[str, Array]
    after: dict[str, Array]


def _sample(chain: Chain, source: str, wanted: str | None, access: Access) -> Sample:
    """The first utterances of a table or data directory, and the wanted one wherever it is."""
    utt2spk = read_table(os.path.join(source, "utt2spk")) if os.path.isdir(source) and chain.needs_speakers else None
    table = Table.open(f"scp:{os.path.join(source, 'feats.scp')}" if os.path.isdir(source) else source, access)
    before: dict[str, Array] = {}
    frames = 0
    for key, matrix in (pair for chunk in table.chunks() for pair in chunk.decode().items()):
        if frames < MAX_FRAMES or key == wanted:
            before[key], frames = matrix, frames + len(matrix)
        elif wanted is None or wanted in before:
            break
    if not before or (wanted and wanted not in before):
        raise NormalizeError(f"{source} has no utterance {wanted or 'with frames'}")
    if chain.needs_speakers and (utt2spk is None or not before.keys() <= utt2spk.keys()):
        raise NormalizeError(f"{chain.spec} needs speakers: give data directories whose utt2spk covers the features")
    speakers = [utt2spk[key] for key in before] if utt2spk else None
    return Sample(before, dict(zip(before, chain.apply_all(before.values(), speakers), strict=True)))


def draw_comparison(
    chain: Chain,
    sources: tuple[str, str],
    keys: tuple[str | None, str | None],
    columns: str,
    energy_column: str,
    path: str,
    access: Access,
) -> None:
    """`sources` and `keys` are the clean and the noisy side's."""
    kind = os.path.splitext(path)[1][1:].lower()
    if kind not in _KINDS:
        raise NormalizeError(f"{path}: the picture's name must end in .{', .'.join(_KINDS)}")
    chain.require_fitted()
    access.writes(path)
    clean = _sample(chain, sources[0], keys[0], access)
    noisy = _sample(chain, sources[1], keys[1] or keys[0], access)
    # Without a key, take one that both sides have, or else the first of each.
    clean_key = keys[0] or next((key for key in clean.before if key in noisy.before), next(iter(clean.before)))
    noisy_key = keys[1] or (clean_key if clean_key in noisy.before else next(iter(noisy.before)))
    dim, noisy_dim = clean.before[clean_key].shape[1], noisy.before[noisy_key].shape[1]
    if dim != noisy_dim:
        raise NormalizeError(f"{sources[0]} has {dim} columns, but {sources[1]} has {noisy_dim}")
    if len(chosen := select_columns(columns, dim)) > _MAX_COLUMNS:
        raise NormalizeError(f"{len(chosen)} columns are too many for one picture; choose some with --columns")
    stages, tracks = {}, {}
    for name, (ours, theirs) in zip(("before", f"after {chain.spec}"), zip(clean, noisy, strict=True), strict=True):
        energy = select_columns(energy_column, ours[clean_key].shape[1])[0]
        stages[name] = np.concatenate(list(ours.values())), np.concatenate(list(theirs.values()))
        tracks[name] = ours[clean_key][:, energy], theirs[noisy_key][:, energy]
    title = f"Energy (column {energy_column}) of {' and '.join(dict.fromkeys([clean_key, noisy_key]))}"
    write_file(path, before_and_after(stages, tracks, chosen, title, kind))
