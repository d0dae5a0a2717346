description: "without mask"
features: fbank
chain:
  - smooth
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
