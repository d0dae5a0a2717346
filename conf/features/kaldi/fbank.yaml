# Log mel filter banks. Other options are those of compute-fbank-feats, with its defaults.
type: fbank
num-mel-bins: 23
