description: "without vtln"
features: fbank
chain:
  - mask: {rooms: true, gain: 5, steps: 2500}
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
