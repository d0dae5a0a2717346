"""enhancers.py EXP GTCRN: the sentences through WPE and then the denoiser GTCRN, as experiments of their own.

EXP is an experiment of `run.sh --corpus sentences`, and GTCRN a clone of https://github.com/Xiaobin-Rong/gtcrn. Adding
a share of the original back hides a denoiser's artefacts, so this is stage 1 of EXP_enhanced_SHARE for several shares.
The training data is enhanced too, so that the recogniser knows what the two do. Go on with

    ./run.sh --corpus sentences --exp EXP_enhanced_0.1 --stage 2 --methods cmn_speaker
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import soundfile
from nara_wpe.wpe import wpe_v8

from gtcrn_denoiser import RATE, denoised
from normalize.cli.main import run
from normalize.kaldi.data_dir import DataDir
from normalize.recipe.corpus import Corpus, part_path, write_part
from normalize.recipe.folders import begin_corpus
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError

_SHARES = (0, 0.1, 0.3)
# In frames of 16 ms. One microphone needs a longer filter than an array, and the delay spares the early reflections.
_WPE_TAPS, _WPE_DELAY, _WPE_ITERATIONS = 20, 2, 3


def _dereverberated(spectra: Array) -> Array:
    return wpe_v8(spectra[:, None], _WPE_TAPS, _WPE_DELAY, _WPE_ITERATIONS)[:, 0]


def enhanced(samples: Array, clone: str) -> Array:
    """Of samples between -1 and 1."""
    return denoised(samples, clone, first=_dereverberated)


def enhance_part(exp: str, targets: dict[float, str], part: str, clone: str) -> None:
    """`targets` has an experiment for each share of the original."""
    data = DataDir.read(part_path(exp, part))
    rng = np.random.default_rng(0)
    paths = {}
    for share, target in targets.items():
        folder = os.path.join(target, "audio", part)
        os.makedirs(folder, exist_ok=True)
        paths[share] = {key: os.path.join(folder, f"{key}.wav") for key in data.utt2spk}

    with console.Progress(len(data.utt2spk), f"utterances of {part}") as progress:
        for key in data.utt2spk:
            original, _ = soundfile.read(data.tables["wav.scp"][key], dtype="float32")
            output = enhanced(original, clone)
            # Kaldi's own dither. Without it, the pauses that the denoiser empties would be digital silence.
            dither = rng.normal(0, 1 / 32768, len(output))
            for share in targets:
                mixed = (1 - share) * output + share * original + dither
                soundfile.write(paths[share][key], np.clip(mixed, -1, 1), RATE)
            progress.advance(1)

    for share, target in targets.items():
        write_part(target, part, DataDir("", {**data.tables, "wav.scp": paths[share]}))


def main(words: Sequence[str]) -> int:
    if len(words) != 2:
        raise NormalizeError(f"usage: {__doc__}")
    exp, clone = map(os.path.abspath, words)
    corpus = Corpus.load(exp)
    targets = {share: f"{exp}_enhanced_{share}" for share in _SHARES}
    trainings = [training for training in corpus.trainings if training.condition == "clean"]
    for target in targets.values():
        begin_corpus(target, [])
    for part in dict.fromkeys(trainings[0].parts):
        enhance_part(exp, targets, part, clone)
    for share, target in targets.items():
        note = f"All audio went through WPE and GTCRN, and has {share} of the original added back."
        replace(corpus, trainings=trainings, notes=[*corpus.notes, note]).save(target)
    return 0


if __name__ == "__main__":
    run(main)
