description: "robust from Kaldi's liftered MFCC with C0."
features: mfcc_c0
chain:
  - idct
  - mask: {rooms: true, gain: 5, steps: 2500}
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
  - vtln
