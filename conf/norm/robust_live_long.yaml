description: "robust for live audio that can wait, with 25 frames of look-ahead in all."
features: fbank
chain:
  - mask: {rooms: true, gain: 5, steps: 4000, lookahead: 19, stride: 2, pauses: true}
  - root: {exponent: 0.08, level: 0}
  - dct
  - deltas
  - arma
  - agc: {local: 0.2, pauses: true}
  - balance: {prior: 60, pauses: true, columns: 0-12}
  - vtln: {live: true, share: 0.3, pauses: true}
