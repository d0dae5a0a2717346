description: "T2: T1 with the Karhunen-Loeve transform."
features: fbank
chain:
  - fdyn
  - klt
