description: "without arma"
features: fbank
chain:
  - smooth
  - mask
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
