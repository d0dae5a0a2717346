description: "Multi-layer channel normalization."
features: fbank
chain:
  - smn
  - dct
  - recursive
