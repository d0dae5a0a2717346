description: "seed 1"
features: fbank
chain:
  - smooth
  - mask: {seed: 1}
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
