description: "without smooth"
features: fbank
chain:
  - mask
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
