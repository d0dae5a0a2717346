description: "T3: T2 with the first and last bank set to zero."
features: fbank
chain:
  - fdyn: {edges: zero}
  - klt
