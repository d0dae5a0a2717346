description: "T1 of the MLCN paper: frequency-dynamic filter banks."
features: fbank
chain:
  - fdyn
