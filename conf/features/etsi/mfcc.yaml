# ETSI ES 201 108, in the order that the chains expect: log energy, c1 to c12.
type: etsi
output: mfcc
