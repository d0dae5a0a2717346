description: "without root"
features: fbank
chain:
  - smooth
  - mask
  - dct
  - balance
  - deltas
  - arma
  - vtln
