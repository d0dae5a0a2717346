"""Our front end and a chain, as a Lhotse feature extractor."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from lhotse.features.base import FeatureExtractor, register_extractor

from normalize.chain.loading import build, load
from normalize.frontend.audio import Audio
from normalize.frontend.config import OPTIONS_FOR_KIND, create_front_end
from normalize.frontend.decoding import FULL_SCALE
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError


@dataclass
class NormalizedFeaturesConfig:
    """What `NormalizedFeatures` computes. Lhotse saves it as YAML.

    Parameters:
        spec: a SPEC or a named chain.
        model: or the path of a fitted chain.
        front_end: the options of `kaldi-normalize features`. Unless they say, it gives what the chain was made for.

    >>> NormalizedFeaturesConfig("csn", front_end={"num_ceps": 20}).to_dict()["front_end"]
    {'num_ceps': 20}
    """

    spec: str = "none"
    model: str | None = None
    front_end: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_dict(settings: dict[str, Any]) -> NormalizedFeaturesConfig:
        return NormalizedFeaturesConfig(**settings)


@register_extractor
class NormalizedFeatures(FeatureExtractor):
    """Kaldi's features of samples between -1 and 1, normalized. The frames are Lhotse's: `snip_edges` is false.

    Parameters:
        config: a `NormalizedFeaturesConfig`.

    >>> extractor = NormalizedFeatures(NormalizedFeaturesConfig("recommended"))
    >>> extractor.extract(np.random.default_rng(0).normal(0, 0.1, 16000), 16000).shape
    (100, 39)
    """

    name = "kaldi-normalize"
    config_type = NormalizedFeaturesConfig

    def __init__(self, config: NormalizedFeaturesConfig | None = None) -> None:
        super().__init__(config)
        if self.config.model and self.config.spec != "none":
            raise NormalizeError("give spec or model, not both")
        self.chain = load(self.config.model) if self.config.model else build(self.config.spec)
        self.chain.require_fitted()
        given = {name.replace("-", "_"): value for name, value in self.config.front_end.items()}
        usual = {} if "type" in given else OPTIONS_FOR_KIND.get(self.chain.features or "", {})
        self.front_end = create_front_end({"snip_edges": False} | usual | given)

    @property
    def frame_shift(self) -> float:
        return self.front_end.frame_shift_seconds

    def feature_dim(self, sampling_rate: int) -> int:
        return self.chain.output_dim(self._unnormalized(np.zeros(sampling_rate), sampling_rate).shape[1])

    def _unnormalized(self, samples: Any, rate: int) -> Array:
        channels = np.atleast_2d(np.asarray(samples, np.float32))
        return self.front_end(Audio("", FULL_SCALE * channels.T, rate, "the samples"))

    def extract(self, samples: Any, sampling_rate: int) -> Any:
        """A tensor gives a tensor, as with Lhotse's own extractors."""
        if not hasattr(samples, "new_tensor"):
            return self.chain(self._unnormalized(samples, sampling_rate), time_axis=0)
        return samples.float().new_tensor(self.extract(samples.detach().cpu().numpy(), sampling_rate))
