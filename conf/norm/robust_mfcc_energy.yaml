description: "robust from Kaldi's liftered MFCC with the log energy in column 0."
features: mfcc
chain:
  - idct: {energy: true}
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas
  - arma
  - vtln
