description: "robust_live as 13 statics, with 6 frames of look-ahead before Kaldi's deltas."
features: fbank
chain:
  - mask: {lookahead: 4}
  - root: {exponent: 0.08, fall: 0.002, headroom: 6}
  - dct
  - arma
