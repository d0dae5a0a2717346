description: "robust for live audio, with 10 frames of look-ahead in all."
features: fbank
chain:
  - mask: {lookahead: 4}
  - root: {exponent: 0.08, fall: 0.002, headroom: 6}
  - dct
  - deltas
  - arma
