# The 23 log mel outputs of ETSI ES 201 108.
type: etsi
output: fbank
