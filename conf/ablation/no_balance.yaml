description: "cmn in place of balance"
features: fbank
chain:
  - smooth
  - mask
  - root: {exponent: 0.08}
  - dct
  - cmn
  - deltas
  - arma
