"""Small inputs through every method, front end and format, and the recogniser. As a program, it pickles the results."""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import miniatures
import normalize
from helpers import GOLDEN, cli, ok
from normalize.recognizer import training
from normalize.recognizer.decoding import Decoder

LENGTHS = (30, 21, 1, *[100] * 11)  # The long ones are the least that a mask learns from.
SPECS = """
    cmn cmvn cmvn:window=9 cmvn:scope=global balance balance:prior=30 recursive bcmvn heq heq:window=11 heq:prior=50
    heq:reference=train heq:reference=polynomial csn csn:window=11 hocmn dgn ern ern:scale=log arma deltas smn fdyn
    klt:dims=2 dct:dims=6+idct smooth:dims=4 root:local=0.5 root+dct:dims=6+agc root+dct:dims=6+vtln:dims=6
    root+dct:dims=6+vtln:dims=6,live=true mask:width=4,steps=1 mask:width=4,steps=1,lookahead=2
"""


def results():
    rng = np.random.default_rng(0)
    levels = [rng.normal(15, 2, (count, 1)) + rng.normal(0, 0.5, (count, 8)).cumsum(axis=1) for count in LENGTHS]
    matrices, found = [matrix.astype(np.float32) for matrix in levels], {}
    for spec in SPECS.split():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=UserWarning)
            chain = normalize.build(spec).fit(matrices[3:] if "mask" in spec else matrices[:2])
            found[spec] = np.concatenate([chain(x) for x in [*matrices[:3], matrices[2].repeat(4, axis=0)]])
    Path("wav.scp").write_text(f"u {miniatures.write_wav('u.wav', miniatures.audio('1', 'u')[2000:2500])}\n")
    for kind in ("mfcc", "fbank", "etsi"):
        ok(cli("features", f"--type={kind}", "scp:wav.scp", f"ark:{kind}.ark"))
    ok(cli("apply", "--method=none", "--compress", "ark:fbank.ark", "ark,scp:small.ark,small.scp"))
    tables = [f"ark:{name}.ark" for name in ("mfcc", "fbank", "etsi", GOLDEN / "cm", GOLDEN / "cm3", GOLDEN / "feats")]
    for table in [*tables, "scp:small.scp"]:
        found[table] = np.concatenate([matrix for _, matrix in normalize.read_matrices(table)])
    model = training.train(matrices[:2], [["a"], ["b"]], 2)
    found["words"] = np.array([ord(word) for x in matrices[:2] for word in Decoder(model, [0])(x)[0]])
    return found


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(results()))
