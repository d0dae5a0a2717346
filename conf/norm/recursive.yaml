description: "Running mean and variance, for real-time use."
features: mfcc
chain:
  - recursive
