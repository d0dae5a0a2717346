description: "robust as 13 statics, for Kaldi's add-deltas and LDA."
features: fbank
chain:
  - smooth
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - arma
  - vtln
