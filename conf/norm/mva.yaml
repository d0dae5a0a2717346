description: "MVA: mean and variance normalization, then ARMA smoothing."
features: mfcc
chain:
  - cmvn
  - arma
