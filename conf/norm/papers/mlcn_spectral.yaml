description: "MLCN's spectral layer alone."
features: fbank
chain:
  - smn
  - dct
