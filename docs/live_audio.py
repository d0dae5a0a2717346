"""Print the normalized features of raw audio as it arrives on standard input, a frame to a line.

    arecord -q -f S16_LE -c 1 -r 16000 -t raw | python docs/live_audio.py live.json

The audio is mono and 16-bit, at the rate that the model was fitted on.
"""

import os
import sys

import numpy as np

import normalize

if len(sys.argv) != 2:
    sys.exit(__doc__)
try:
    stream = normalize.AudioStream(normalize.load(sys.argv[1]))
    while piece := os.read(sys.stdin.fileno(), 4096):  # As much as there is, without waiting for more.
        np.savetxt(sys.stdout, stream.push(piece), "%.4f")
        sys.stdout.flush()
    np.savetxt(sys.stdout, stream.flush(), "%.4f")
except normalize.Error as error:
    sys.exit(f"error: {error}")
