description: "The fitted noise mask, from log mel filter banks to 39 columns with the deltas."
features: fbank
chain:
  - smooth
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas
  - arma
  - vtln
