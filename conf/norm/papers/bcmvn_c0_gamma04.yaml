description: "A column of the BCMVN paper's Table 2."
features: mfcc_c0
chain:
  - bcmvn: {gamma: 0.4}
