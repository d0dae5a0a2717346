"""rivals.py EXP CHAIN: PNCC, and RNNoise before CHAIN, through the recogniser that CHAIN and robust get.

EXP is an experiment of run.sh that has run both. The rivals are slow, so every front end is tuned and scored on the
same part of the development and test strings. The table is printed, and kept as EXP/rivals.json.
"""

from __future__ import annotations

import functools
import json
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import normalize
from normalize.cli.main import run
from normalize.evaluation.bootstrap import improvement
from normalize.evaluation.scores import Origin, Scores, count_errors, read_origins
from normalize.evaluation.text_table import TextTable, number
from normalize.frontend.config import OPTIONS_FOR_KIND, create_front_end
from normalize.frontend.decoding import decode_audio
from normalize.frontend.mixing import CLEAN, resample
from normalize.kaldi.text import read_table
from normalize.recipe.backends.builtin_backend import (
    read_features,
    read_transcripts,
    train_recognizer,
    tune_penalty,
    with_deltas,
)
from normalize.recipe.corpus import Corpus, part_path
from normalize.recognizer.decoding import Decoder
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.ownership import claim
from normalize.support.threads import default_jobs

_PARTS = ("train_clean", "dev", "test")
_UTTERANCES = {"dev": 500, "test": 1500}
Features = dict[str, Array]


def pncc(path: str) -> Array:
    """With the paper's 40 gammatone channels from 200 Hz."""
    from spafe.features.pncc import pncc as compute
    from spafe.utils.preprocessing import SlidingWindow

    samples, rate = decode_audio(Path(path).read_bytes())
    window = SlidingWindow(0.0256, 0.01, "hamming")
    return compute(samples[:, 0].astype(float), rate, nfilts=40, low_freq=200, window=window).astype(np.float32)


def after_rnnoise(kind: str, path: str) -> Array:
    from pyrnnoise import rnnoise

    samples, rate = decode_audio(Path(path).read_bytes())
    # Its output is two frames late.
    wide = np.pad(resample(samples[:, 0], rate, rnnoise.SAMPLE_RATE), (0, 2 * rnnoise.FRAME_SIZE))
    frames = np.split(
        wide.round().clip(-32768, 32767).astype(np.int16), range(rnnoise.FRAME_SIZE, len(wide), rnnoise.FRAME_SIZE)
    )
    state = rnnoise.create()
    denoised = np.concatenate([rnnoise.process_mono_frame(state, frame)[0] for frame in frames][2:])
    rnnoise.destroy(state)
    # Dither keeps the digital silence that it leaves from dominating the statistics.
    narrow = resample(denoised, rnnoise.SAMPLE_RATE, rate)
    narrow += np.random.default_rng(0).standard_normal(len(narrow))
    return create_front_end(OPTIONS_FOR_KIND.get(kind, {})).compute(narrow, rate)


def _chosen_origins(exp: str, part: str) -> dict[str, Origin]:
    """Every nth string, at all the SNRs that are reported, and in no room."""
    origins = read_origins(os.path.join(part_path(exp, part), "utt2cond"))
    origins = {key: origin for key, origin in origins.items() if origin.condition.level >= 0 and not origin.room}
    strings = sorted({(*origin.condition[:2], origin.source) for origin in origins.values()})
    kept = set(strings[:: math.ceil(len(origins) / _UTTERANCES[part])])
    return {key: origin for key, origin in origins.items() if (*origin.condition[:2], origin.source) in kept}


class Contest:
    def __init__(self, exp: str) -> None:
        self.exp, self.corpus = exp, Corpus.load(exp)
        self._origins = {part: _chosen_origins(exp, part) for part in _UTTERANCES}
        self._text = {part: read_transcripts(part_path(exp, part)) for part in _PARTS}

    def _keys(self, part: str) -> list[str]:
        return list(self._origins.get(part, self._text[part]))

    def from_audio(self, compute: Callable[[str], Array]) -> list[Features]:
        parts = []
        for part in _PARTS:
            console.say(f"computing {len(self._keys(part))} utterances of {part}")
            paths = read_table(os.path.join(part_path(self.exp, part), "wav.scp"))
            # The default back end keeps its workers, which would outlive this program and hold its output open.
            matrices = Parallel(default_jobs(), "multiprocessing")(
                delayed(compute)(paths[key]) for key in self._keys(part)
            )
            parts.append(dict(zip(self._keys(part), matrices, strict=True)))
        return parts

    def from_folder(self, folder: str) -> list[Features]:
        wanted = {part: set(self._keys(part)) for part in _PARTS}
        return [{k: x for k, x in read_features(os.path.join(folder, part)) if k in wanted[part]} for part in _PARTS]

    def score(self, parts: list[Features], spec: str) -> tuple[float, Scores]:
        """The errors on the development strings, and the scores on the test strings."""
        chain = normalize.build(spec).fit(parts[0])
        train, dev, test = (with_deltas(chain.apply_all(part).items(), not chain.has_deltas) for part in parts)
        model = train_recognizer(train, self._text["train_clean"], self.corpus.states)
        penalty, dev_counts = tune_penalty(model, dev, self._text["dev"])
        decoder = Decoder(model, [penalty])
        found = {key: decoder(matrix)[0] for key, matrix in test}
        counts = count_errors((self._text["test"][key] for key in found), found.values())
        scores = Scores([self._origins["test"][key] for key in found], counts, self.corpus.set_weights)
        return sum(row[1:].sum() for row in dev_counts.values()), scores


def main(words: Sequence[str]) -> int:
    if len(words) != 2:
        raise NormalizeError(f"usage: {__doc__}")
    exp, best = words
    contest, kind = Contest(exp), normalize.build(best).features or "mfcc"
    robust = normalize.load(os.path.join(exp, "norm", "robust", "clean.json"))
    banks = contest.from_folder(os.path.join(exp, "features", "fbank"))
    pnccs = contest.from_audio(pncc)
    scores = {
        "best published": contest.score(contest.from_folder(os.path.join(exp, "features", kind)), best)[1],
        # PNCC gets whichever of these suits it on the development strings.
        "PNCC": min(
            (contest.score(pnccs, spec) for spec in ("cmn", "cmvn", "csn+arma:order=3")), key=lambda pair: pair[0]
        )[1],
        "RNNoise, then best published": contest.score(contest.from_audio(functools.partial(after_rnnoise, kind)), best)[
            1
        ],
        "robust": contest.score([robust.apply_all(part) for part in banks], "deltas:order=0")[1],
    }
    baseline = scores["best published"]
    rows = {
        name: [
            number(own.error(CLEAN)),
            number(own.error()),
            "" if own is baseline else str(improvement(own, baseline)),
        ]
        for name, own in scores.items()
    }
    claim(exp, ["rivals.json"])
    write_file(os.path.join(exp, "rivals.json"), json.dumps(rows))
    header = ["front end", "clean", "in noise", "% fewer errors"]
    print(
        TextTable(
            f"Word error in % ({contest.corpus.title})", header, [[name, *row] for name, row in rows.items()]
        ).plain()
    )
    return 0


if __name__ == "__main__":
    run(main)
