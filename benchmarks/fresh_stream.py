"""What a live chain loses because a fresh stream does not yet know the speaker, by the measure of quick.py.

    python benchmarks/fresh_stream.py exp/sentences

All rows have the mask of robust_live_long. They differ in what the methods after it know of the utterance.
"""

from __future__ import annotations

import argparse

import numpy as np

import normalize
from quick import CONDITIONS, Bench, Features, add_corpus_arguments, table_row

_LIVE = "robust_live_long"


def after_one_hearing(chain: normalize.Chain, features: Features) -> Features:
    """The methods after the mask get each utterance twice in a row, and their second output counts."""
    masked = normalize.Chain(chain.methods[:1]).apply_all(features)
    twice = {key: np.concatenate([frames, frames]) for key, frames in masked.items()}
    outputs = normalize.Chain(chain.methods[1:]).apply_all(twice)
    return {key: outputs[key][len(frames) :] for key, frames in masked.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_corpus_arguments(parser)
    options = parser.parse_args()
    bench = Bench(options.exp, options.bands, options.room)
    live_mask = normalize.build(_LIVE).methods[0]
    whole = normalize.Chain([live_mask, *normalize.build("robust").methods[1:]]).spec

    print("| the level, means and warp come from |", " | ".join(CONDITIONS), "| corrupted |")
    print(table_row("the whole utterance", bench.errors(whole, "fbank")), flush=True)
    heard = bench.errors(_LIVE, "fbank", apply=after_one_hearing)
    print(table_row("a stream that has heard the utterance once before", heard), flush=True)
    print(table_row("a fresh stream", bench.errors(_LIVE, "fbank")))


if __name__ == "__main__":
    main()
