description: "The BCMVN paper's baseline: MFCC with C0, not normalized."
features: mfcc_c0
chain:
  - none
