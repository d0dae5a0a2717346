description: "robust from Kaldi's liftered MFCC with C0."
features: mfcc_c0
chain:
  - idct
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas
  - arma
  - vtln
