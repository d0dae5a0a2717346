description: "robust for live audio, with 10 frames of look-ahead in all."
features: fbank
chain:
  - mask: {rooms: true, gain: 5, steps: 2000, lookahead: 4}
  - root: {exponent: 0.08, level: 0}
  - dct
  - deltas
  - arma
  - agc
  - balance: {prior: 30, columns: 0-12}
  - vtln: {live: true}
