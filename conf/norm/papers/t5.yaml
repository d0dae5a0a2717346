description: "T5: T2 with cepstral normalization."
features: fbank
chain:
  - fdyn
  - klt
  - recursive
