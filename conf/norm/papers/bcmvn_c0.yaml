description: "BCMVN on the paper's own features, MFCC with C0."
features: mfcc_c0
chain:
  - bcmvn
