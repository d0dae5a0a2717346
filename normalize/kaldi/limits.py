"""Sizes past which input is refused, before anything is allocated for it."""

MAX_KEY_BYTES = 4096
MAX_DIM = 65_536
MAX_FRAMES = 1 << 26  # 186 hours at 100 frames a second.
MAX_VALUES = 1 << 30  # 4 GB as float32.
MAX_LINE_BYTES = 1 << 26  # A line of spk2utt lists all of a speaker's utterances.
MAX_SCP_LINE_BYTES = 1 << 20
