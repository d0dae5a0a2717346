"""A data directory with each utterance of another at several SNRs."""

from __future__ import annotations

import functools
import math
import os
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from normalize.frontend import mixing
from normalize.frontend.audio import Audio, read_utterances
from normalize.frontend.mixing import CLEAN
from normalize.frontend.recordings import find_recordings, read_as_mono
from normalize.kaldi.access import Access, files_behind
from normalize.kaldi.data_dir import DataDir
from normalize.kaldi.notices import Notice
from normalize.kaldi.text import encode
from normalize.pipeline.destination import WRITTEN_ANEW, Destination
from normalize.pipeline.settings import Settings
from normalize.pipeline.tally import Tally
from normalize.support import console, ownership
from normalize.support.arrays import Array
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.freshness import file_stamps, fingerprint, seal
from normalize.support.threads import map_in_order
from normalize.version import VERSION

_SPEAKERS_TO_DRAW_FROM = 20
_MOST_NAMED_NOISES = 12
_ACTIVE_DB = 30
_CARRIED_OVER = ("text", "utt2lang", "utt2warp", "spk2gender", "spk2warp")


@dataclass(frozen=True)
class Mixing:
    """`noise` is a folder or wav.scp. With `half` 0 or 1, only that half of each recording is used."""

    noise: str
    snrs: tuple[str, ...]
    seed: int = 0
    half: int | None = None
    set_name: str = "noisy"


def parse_snrs(text: str) -> tuple[str, ...]:
    snrs = []
    for word in text.replace(",", " ").split():
        try:
            level = math.inf if word == CLEAN else float(word)
        except ValueError:
            level = math.nan
        if word != CLEAN and not abs(level) <= 100:
            raise NormalizeError(f"--snrs takes {CLEAN} and numbers from -100 to 100, in dB, not {word[:80]!r}")
        snrs.append(CLEAN if word == CLEAN else f"{round(level, 2) + 0.0:g}")
    if not snrs:
        raise NormalizeError('--snrs is empty; give for example "clean 10 0"')
    return tuple(dict.fromkeys(snrs))


def bootstrap_groups(utt2spk: Mapping[str, str]) -> Mapping[str, str]:
    """What intervals draw: speakers if there are enough, and otherwise utterances."""
    return utt2spk if len(set(utt2spk.values())) >= _SPEAKERS_TO_DRAW_FROM else {key: key for key in utt2spk}


def _prefix(snr: str) -> str:
    """The same for an utterance and its speaker, which keeps both in the one order that Kaldi needs."""
    return f"{CLEAN}-" if snr == CLEAN else f"snr{snr}-"


def _file_name(key: str, snr: str) -> str:
    return f"wav/{_prefix(snr)}{quote(encode(key), safe='')}.wav"


class _Mixed(NamedTuple):
    key: str
    noise: str
    seconds: float


class _Mixer:
    def __init__(self, settings: Mixing, access: Access) -> None:
        self._settings, self._access = settings, access
        self.noises = find_recordings(settings.noise, access)
        self._samples = functools.lru_cache(maxsize=32)(self._read_noise)

    def _read_noise(self, name: str, rate: int) -> Array:
        [audio] = read_as_mono({name: self.noises[name]}, self._settings.noise, self._access)
        samples = mixing.resample(audio.samples[:, 0], audio.rate, rate)
        if self._settings.half is not None:
            samples = np.array_split(samples, 2)[self._settings.half]
        if len(samples) == 0 or not np.ptp(samples):
            raise NormalizeError(f"{audio.file}: the noise is empty or silent")
        return samples - samples.mean()

    def _stretch(self, audio: Audio, active: Array) -> tuple[str, Array]:
        """A noise's name, and a part of it that is not silent under the speech. It is the same at every SNR."""
        rng = np.random.default_rng([self._settings.seed, zlib.crc32(encode(audio.key))])
        name = sorted(self.noises)[rng.integers(len(self.noises))]
        noise, count = self._samples(name, audio.rate), len(audio.samples)
        for _ in range(100):
            start = rng.integers(len(noise) - count + 1 if len(noise) > count else len(noise))
            stretch = noise.take(np.arange(start, start + count), mode="wrap")
            if stretch[active].std() > 0.01 * noise[:: max(len(noise) // 10_000, 1)].std():
                break
        return name, stretch

    def write(self, folder: str, audio: Audio | Notice) -> _Mixed | Notice:
        if isinstance(audio, Notice):
            return audio
        speech = audio.samples.astype(float)
        if not speech.any():
            return Notice(audio.key, f"{audio.file}: it is empty or silent, so no SNR can be set")
        active = mixing.active_samples(np.abs(speech).max(axis=1), audio.rate, _ACTIVE_DB)
        name, noise = self._stretch(audio, active)
        for snr in self._settings.snrs:
            mix = speech if snr == CLEAN else mixing.add_noise(speech, noise[:, None], active, float(snr))
            # Turning a loud mix down keeps its SNR, where clipping would distort it.
            mix = mix / max(1, mix.max() / 32767, -mix.min() / 32768)
            write_file(os.path.join(folder, _file_name(audio.key, snr)), mixing.wav_bytes(mix, audio.rate))
        return _Mixed(audio.key, name if len(self.noises) <= _MOST_NAMED_NOISES else "mixed", len(speech) / audio.rate)


def _tables(source: DataDir, mixed: list[_Mixed], settings: Mixing, folder: str) -> DataDir:
    kept, groups = source.subset([entry.key for entry in mixed]), bootstrap_groups(source.utt2spk)
    tables: dict[str, dict[str, str]] = {}
    for snr in settings.snrs:
        prefix = _prefix(snr)
        for name in set(_CARRIED_OVER) & set(kept.tables):
            tables.setdefault(name, {}).update({prefix + key: value for key, value in kept.tables[name].items()})
        for key, noise, seconds in mixed:
            lines = {
                "wav.scp": os.path.join(folder, _file_name(key, snr)),
                "utt2spk": prefix + kept.utt2spk[key],
                "utt2dur": f"{seconds:.6g}",
                "utt2uniq": kept.tables.get("utt2uniq", {}).get(key, key),
                "utt2cond": f"{settings.set_name} {noise} {snr} {groups[key]} {key}",
            }
            for name, line in lines.items():
                tables.setdefault(name, {})[prefix + key] = line
    return DataDir(source.path, dict(tables))


def add_noise_to_directory(source: str, target: str, how: Mixing, settings: Settings) -> None:
    data, access = DataDir.read(source, ["wav.scp"]), settings.access()
    data.check_covers(list(data.utt2spk), ignoring=WRITTEN_ANEW)
    data = data.subset(list(data.utt2spk))
    mixer, destination = _Mixer(how, access), Destination(target, force=settings.launcher.force)
    locations = [*data.tables["wav.scp"].values(), *mixer.noises.values()]
    files = files_behind(locations)
    destination.require_replaceable([source, *{os.path.dirname(os.path.realpath(path)) for path in files}])
    facts = {"version": VERSION, "source": os.path.abspath(source)}
    facts |= asdict(replace(how, noise=os.path.abspath(how.noise)))
    inputs = fingerprint(facts, destination.path, data.tables, mixer.noises, file_stamps(files), settings.for_job())
    with destination.held():
        if destination.is_current(inputs):
            console.say(f"{target} is up to date")
            return
        tally, mixed = Tally(), list[_Mixed]()

        def note(outcome: _Mixed | Notice) -> None:
            if isinstance(outcome, Notice):
                tally.note([outcome])
            else:
                mixed.append(outcome)
                tally.done += 1
                progress.advance(1)

        with destination.staging() as staged:
            recordings, segments = data.tables["wav.scp"].items(), data.tables.get("segments")
            audio = read_utterances(recordings, segments, data.file("wav.scp"), access, settings.permissive)
            with console.Progress(len(data.utt2spk)) as progress:
                map_in_order(functools.partial(mixer.write, staged), audio, note, settings.launcher.threads)
            tally.review(source)
            _tables(data, mixed, how, destination.path).write(staged)
            names = [name for name in os.listdir(staged) if name != "wav"]
            names += [_file_name(entry.key, snr) for entry in mixed for snr in how.snrs]
            provisional = any("|" in location for location in locations) or (settings.permissive and tally.skipped > 0)
            ownership.write_record(staged, names, facts | seal(inputs, sorted(names), staged, provisional))
            ownership.publish_folder(staged, destination.path, force=settings.launcher.force)
    console.say(f"{target}: {tally}, each at {len(how.snrs)} SNRs")
