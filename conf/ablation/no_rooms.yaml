description: "without rooms"
features: fbank
chain:
  - mask: {stride: 2, gain: 5, steps: 2500}
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
  - vtln
