description: "without mask"
features: fbank
chain:
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
  - vtln
