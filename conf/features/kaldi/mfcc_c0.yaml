# MFCC with C0 in column 0.
type: mfcc
use-energy: false
