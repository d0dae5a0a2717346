description: "Double-Gaussian normalization, a baseline of the CSN paper."
features: mfcc
chain:
  - dgn
