description: "seed 2"
features: fbank
chain:
  - smooth
  - mask: {seed: 2}
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas
  - arma
  - vtln
