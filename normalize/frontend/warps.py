"""Each utterance's VTLN factor: from the front end's vtln_map, or as make_mfcc.sh finds it in a data directory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

from normalize.frontend.audio import Audio
from normalize.frontend.base import FrontEnd
from normalize.kaldi.access import Access
from normalize.kaldi.data_dir import DataDir
from normalize.kaldi.notices import Notice
from normalize.kaldi.text import read_token_table
from normalize.support.errors import NormalizeError


def _by_utterance(table: Mapping[str, str], utt2spk: Mapping[str, str] | None, name: str) -> dict[str, float]:
    factors = {}
    for key, text in table.items():
        try:
            factors[key] = float(text)
        except ValueError:
            factors[key] = math.nan
        if not 0 < factors[key] < math.inf:
            raise NormalizeError(f"{name}, key {key}: a warp factor is a number near 1, not {text[:80]!r}")
    if utt2spk is None:
        return factors
    return {key: factors[speaker] for key, speaker in utt2spk.items() if speaker in factors}


def read_warps(front_end: FrontEnd, access: Access, data: DataDir | None = None) -> dict[str, float] | None:
    """None if all utterances have the front end's own factor."""
    if data is not None and "spk2warp" in data.tables:
        return _by_utterance(data.tables["spk2warp"], data.utt2spk, data.file("spk2warp"))
    if data is not None and "utt2warp" in data.tables:
        return _by_utterance(data.tables["utt2warp"], None, data.file("utt2warp"))
    if front_end.vtln_map is None:
        return None
    utt2spk = read_token_table(front_end.utt2spk, access) if front_end.utt2spk else None
    return _by_utterance(read_token_table(front_end.vtln_map, access), utt2spk, front_end.vtln_map)


def with_warps(utterances: Iterable[Audio | Notice], warps: Mapping[str, float] | None) -> Iterator[Audio | Notice]:
    for audio in utterances:
        if warps is None or isinstance(audio, Notice):
            yield audio
        elif audio.key in warps:
            yield audio._replace(warp=warps[audio.key])
        else:
            yield Notice(audio.key, "neither it nor its speaker has a factor in vtln-map")
