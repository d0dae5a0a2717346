"""Score each paper's main chains on the sentences, by the phone error of quick.py on corrupted development speech.

    ./run.sh --corpus sentences --dev-only true --methods cmn_speaker
    python benchmarks/screening.py exp/sentences

The figures are printed, and kept in EXP/screening.json, from which local/write_results.py takes each paper's best.
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import normalize
from normalize.support.atomic import write_file
from normalize.support.ownership import claim
from quick import Bench

PAPERS = {
    "HEQ": ["heq", "heq_train", "heq_polynomial", "heq_quantile", "heq_quantile_c0"],
    "CSN": ["csn", "csn_c0", "csn_c0_segment", "csn_c0_arma", "csn_c0_arma3"],
    "BCMVN": ["bcmvn", "bcmvn_m", "bcmvn_c0", "bcmvn_c0_gamma03", "bcmvn_c0_gamma05"],
    "ERN": ["ern_linear", "ern_log", "ern_linear_cmn", "ern_log_cmn", "ern_log_cvn"],
    "MLCN": ["mlcn", "t4", "t5", "t6"],
}


def corrupted_error(bench: Bench, chain: str) -> float:
    kind = normalize.build(chain).features or "mfcc"  # As in the recipe.
    return bench.errors(chain, kind)[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("exp", type=Path)
    exp = parser.parse_args().exp
    claim(str(exp), ["screening.json"])
    bench = Bench(exp)
    errors = {paper: {chain: corrupted_error(bench, chain) for chain in chains} for paper, chains in PAPERS.items()}
    text = json.dumps(errors, indent=1)
    write_file(exp / "screening.json", text)
    print(text)


if __name__ == "__main__":
    main()
