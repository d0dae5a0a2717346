"""Kaldi's MFCC and filter banks, computed by kaldi-native-fbank."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from normalize.errors import NormalizeError
from normalize.extras import require
from normalize.frontend.base import FrontEnd
from normalize.methods.batch import Array
from normalize.methods.options import option

_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
_PIECE = 1 << 18


@dataclass(kw_only=True)
class MelFrontEnd(FrontEnd):
    frame_length: float = option(25.0, "in milliseconds", above=0, high=1000)
    frame_shift: float = option(10.0, "in milliseconds", above=0, high=1000)
    preemphasis_coefficient: float = option(0.97, "pre-emphasis", low=0, high=1)
    remove_dc_offset: bool = option(True, "subtract each frame's mean")
    window_type: str = option("povey", "the window", choices=_WINDOWS)
    blackman_coeff: float = option(0.42, "constant of the Blackman window")
    round_to_power_of_two: bool = option(True, "pad the FFT")
    snip_edges: bool = option(True, "only frames that fit wholly in the audio")
    num_mel_bins: int = option(23, "mel filters", low=3, high=1000)
    low_freq: float = option(20.0, "lower edge of the filters, in Hz", low=0)
    high_freq: float = option(0.0, "upper edge; up to 0, an offset from the Nyquist frequency")
    energy_floor: float = option(0.0, "floor on the energy", low=0)
    raw_energy: bool = option(True, "take the energy before pre-emphasis and the window")
    htk_compat: bool = option(False, "put the energy or C0 last")

    @property
    def frame_shift_seconds(self) -> float:
        return self.frame_shift / 1000

    def check_options(self, rate: int) -> None:
        # The library ends the whole process on each of these.
        high = self.high_freq if self.high_freq > 0 else rate / 2 + self.high_freq
        if not self.low_freq < high <= rate / 2:
            raise NormalizeError(
                f"low-freq and high-freq give {self.low_freq:g} to {high:g} Hz, outside 0 to {rate / 2:g}"
            )
        size = int(rate * 0.001 * self.frame_length)
        if size < 2 or rate * 0.001 * self.frame_shift < 1 or (size % 2 and not self.round_to_power_of_two):
            raise NormalizeError(f"frame-length and frame-shift are too short, or give an odd FFT size, at {rate} Hz")
        size = 1 << (size - 1).bit_length() if self.round_to_power_of_two else size
        bins = np.log1p(np.arange(size // 2) * rate / size / 700)
        edges = np.linspace(np.log1p(self.low_freq / 700), np.log1p(high / 700), self.num_mel_bins + 2)
        if (np.searchsorted(bins, edges[2:]) <= np.searchsorted(bins, edges[:-2], side="right")).any():
            raise NormalizeError(
                f"num-mel-bins={self.num_mel_bins} is too many for an FFT of {size}: a filter is empty"
            )

    def _computer(self, library: Any, rate: int) -> Any:
        raise NotImplementedError

    def _fill(self, options: Any, rate: int, *names: str) -> Any:
        frame, mel = options.frame_opts, options.mel_opts
        frame.samp_freq, frame.dither, frame.preemph_coeff = rate, 0.0, self.preemphasis_coefficient
        frame.frame_length_ms, frame.frame_shift_ms = self.frame_length, self.frame_shift
        for name in ("remove_dc_offset", "window_type", "blackman_coeff", "round_to_power_of_two", "snip_edges"):
            setattr(frame, name, getattr(self, name))
        mel.num_bins, mel.low_freq, mel.high_freq = self.num_mel_bins, self.low_freq, self.high_freq
        for name in ("use_energy", "energy_floor", "raw_energy", "htk_compat", *names):
            setattr(options, name, getattr(self, name))
        return options

    def compute(self, samples: Array, rate: int) -> Array:
        computer = self._computer(require("kaldi_native_fbank"), rate)
        for start in range(0, len(samples), _PIECE):
            computer.accept_waveform(rate, samples[start : start + _PIECE].tolist())
        computer.input_finished()
        frames = [computer.get_frame(index) for index in range(computer.num_frames_ready)]
        return np.array(frames, np.float32).reshape(len(frames), computer.dim)


@dataclass(kw_only=True)
class Mfcc(MelFrontEnd):
    type = "mfcc"
    use_energy: bool = option(True, "log energy in place of C0")
    num_ceps: int = option(13, "cepstra, counting C0", low=1)
    cepstral_lifter: float = option(22.0, "liftering; 0 for none", low=0)

    @property
    def kind(self) -> str:
        return ("mfcc" if self.use_energy else "mfcc_c0") + " with the energy last" * self.htk_compat

    def check_options(self, rate: int) -> None:
        super().check_options(rate)
        if self.num_ceps > self.num_mel_bins:
            raise NormalizeError(f"num-ceps={self.num_ceps} is more than num-mel-bins={self.num_mel_bins}")

    def _computer(self, library: Any, rate: int) -> Any:
        return library.OnlineMfcc(self._fill(library.MfccOptions(), rate, "num_ceps", "cepstral_lifter"))


@dataclass(kw_only=True)
class Fbank(MelFrontEnd):
    type = "fbank"
    use_energy: bool = option(False, "add a column of log energy")
    use_log_fbank: bool = option(True, "take logarithms")
    use_power: bool = option(True, "power, not magnitude")

    @property
    def kind(self) -> str:
        return "fbank" if self.use_log_fbank else "linear fbank"

    def _computer(self, library: Any, rate: int) -> Any:
        return library.OnlineFbank(self._fill(library.FbankOptions(), rate, "use_log_fbank", "use_power"))
