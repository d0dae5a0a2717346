# ETSI ES 201 108, in the order that the chains expect: c0 to c12.
type: etsi
output: mfcc_c0
