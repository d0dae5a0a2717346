description: "without rooms"
features: fbank
chain:
  - mask: {steps: 2000}
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
  - vtln
