description: "The MLCN paper's baseline: cepstra with neither layer."
features: fbank
chain:
  - dct
