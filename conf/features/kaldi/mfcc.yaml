# MFCC with log energy in column 0. Other options are those of compute-mfcc-feats, with its defaults.
type: mfcc
use-energy: true
