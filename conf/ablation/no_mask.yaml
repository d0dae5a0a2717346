description: "without mask"
features: fbank
chain:
  - smooth
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas
  - arma
  - vtln
