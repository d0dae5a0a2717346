description: "cmn in place of balance"
features: fbank
chain:
  - smooth
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - cmn
  - deltas
  - arma
  - vtln
