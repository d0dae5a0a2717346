description: "robust_live as 13 statics, with 6 frames of look-ahead before Kaldi's deltas."
features: fbank
chain:
  - mask: {rooms: true, gain: 5, steps: 5000, lookahead: 5, stride: 2, pauses: true}
  - root: {exponent: 0.08, level: 0}
  - dct
  - arma: {order: 1}
  - agc: {local: 0.2, pauses: true}
  - balance: {prior: 60, pauses: true}
  - vtln: {live: true, share: 0.3, pauses: true}
