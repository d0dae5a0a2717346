description: "robust from Kaldi's liftered MFCC with the log energy in column 0."
features: mfcc
chain:
  - idct: {energy: true}
  - mask: {rooms: true, gain: 5, steps: 2500}
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
  - vtln
