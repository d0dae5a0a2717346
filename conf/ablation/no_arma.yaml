description: "without arma"
features: fbank
chain:
  - smooth
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas
  - vtln
