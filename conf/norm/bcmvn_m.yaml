description: "BCMVN-M, with the paper's best gamma for Aurora-2."
features: mfcc
chain:
  - bcmvn: {gamma: 0.3}
