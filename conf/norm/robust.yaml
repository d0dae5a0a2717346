description: "The fitted noise mask, from log mel filter banks to 39 columns with the deltas."
features: fbank
chain:
  - mask: {rooms: true, gain: 5, steps: 2500}
  - root: {exponent: 0.08}
  - dct
  - balance
  - deltas
  - arma
  - vtln
