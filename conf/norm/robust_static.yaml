description: "robust as 13 statics, for Kaldi's add-deltas and LDA."
features: fbank
chain:
  - mask: {rooms: true, gain: 5, steps: 2500}
  - root: {exponent: 0.08}
  - dct
  - balance
  - arma
  - vtln
