description: "seed 1"
features: fbank
chain:
  - smooth
  - mask: {seed: 1}
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas
  - arma
  - vtln
