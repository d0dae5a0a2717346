"""kaldiio_loop.py SCP ARK: CMVN as a Python user would write it, for comparison."""

import sys

import kaldiio
import numpy as np

with kaldiio.ReadHelper(f"scp:{sys.argv[1]}") as reader, kaldiio.WriteHelper(f"ark:{sys.argv[2]}") as writer:
    for key, matrix in reader:
        mean, variance = matrix.mean(axis=0, dtype=float), matrix.var(axis=0, dtype=float)
        writer(key, ((matrix - mean) / np.sqrt(np.maximum(variance, 1e-20))).astype(np.float32))
