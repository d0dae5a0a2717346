"""The names in a data directory that we write."""

MODEL = "norm_model.json"
WRITTEN_ANEW = ("spk2utt", "cmvn.scp", "utt2num_frames", "feats.scp")  # The other tables are copied from the source.
