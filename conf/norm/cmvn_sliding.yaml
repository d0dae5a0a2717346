description: "Mean and variance in a centred window of one second."
features: mfcc
chain:
  - cmvn: {window: 100}
