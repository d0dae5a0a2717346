description: "T6: T2 with both layers."
features: fbank
chain:
  - fdyn
  - recursive
  - klt
  - recursive
