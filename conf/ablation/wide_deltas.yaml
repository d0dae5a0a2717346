description: "deltas:window=3 in place of deltas+arma"
features: fbank
chain:
  - smooth
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - deltas: {window: 3}
  - vtln
