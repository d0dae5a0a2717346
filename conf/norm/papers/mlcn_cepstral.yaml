description: "MLCN's cepstral layer alone."
features: fbank
chain:
  - dct
  - recursive
