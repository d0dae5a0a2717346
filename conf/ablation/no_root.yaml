description: "without root"
features: fbank
chain:
  - mask: {rooms: true, gain: 5, steps: 2500}
  - dct
  - balance
  - deltas
  - arma
  - vtln
