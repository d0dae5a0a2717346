"""A chain as a transform of PyTorch batches."""

from __future__ import annotations

from typing import Any

import torch

from normalize.chain.core import Chain
from normalize.chain.loading import as_chain


class NormalizeBatch:
    """Normalizes tensors on the CPU, and returns them on their device and with their type. No gradient passes.

    It can be pickled, so it works in a `DataLoader`'s workers, and among the `input_transforms` of Lhotse's datasets.

    Parameters:
        chain: a SPEC, or a `Chain` such as one from `normalize.load`.
        time_axis: -1 if frames are on the last axis, as torchaudio has them.

    >>> NormalizeBatch("cmn")(torch.tensor([[[9.0], [11.0], [0.0]]]), torch.tensor([2])).tolist()
    [[[-1.0], [1.0], [0.0]]]
    """

    def __init__(self, chain: str | Chain, time_axis: int | None = None) -> None:
        self.chain, self.time_axis = as_chain(chain), time_axis
        self.chain.require_fitted()

    def __call__(self, features: torch.Tensor, lengths: Any = None, supervision_segments: Any = None) -> torch.Tensor:
        """One utterance, or a batch whose `lengths` say where the padding starts. Without them, it has none.

        Lhotse gives rows of utterance, first frame and frames instead. All after an utterance's last one is padding.
        """
        values = features.detach().to("cpu", torch.float64 if features.dtype == torch.float64 else torch.float32)
        if values.ndim != 3:
            output = self.chain(values.numpy(), time_axis=self.time_axis)
        else:
            counts = self._lengths(values, lengths, supervision_segments)
            output = self.chain.apply_padded(values.numpy(), counts, time_axis=self.time_axis)
        return torch.from_numpy(output).to(features.device, features.dtype if features.is_floating_point() else None)

    def _lengths(self, batch: torch.Tensor, lengths: Any, segments: Any) -> Any:
        if lengths is not None:
            return torch.as_tensor(lengths).cpu().numpy()
        frames = batch.shape[2 if self.time_axis in (2, -1) else 1]
        ends: dict[int, int] = {}
        for utterance, first, count in [] if segments is None else torch.as_tensor(segments).tolist():
            ends[utterance] = max(ends.get(utterance, 0), min(first + count, frames))
        return [ends.get(utterance, frames) for utterance in range(len(batch))]
