description: "without smooth"
features: fbank
chain:
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas
  - arma
  - vtln
