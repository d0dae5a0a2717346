description: "Bayesian CMVN."
features: mfcc
chain:
  - bcmvn
