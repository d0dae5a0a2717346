description: "T4: T2 with the banks balanced."
features: fbank
chain:
  - fdyn
  - recursive
  - klt
