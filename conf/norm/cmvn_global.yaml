description: "One mean and variance, from the training data."
features: mfcc
chain:
  - cmvn: {scope: global}
