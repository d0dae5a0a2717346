description: "without local= in root"
features: fbank
chain:
  - smooth
  - mask
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
  - vtln
