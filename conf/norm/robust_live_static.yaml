description: "robust_live as 13 statics, with 6 frames of look-ahead before Kaldi's deltas."
features: fbank
chain:
  - mask: {rooms: true, gain: 5, steps: 2000, lookahead: 4}
  - root: {exponent: 0.08, level: 0}
  - dct
  - arma
  - agc
  - balance: {prior: 30}
  - vtln: {live: true}
