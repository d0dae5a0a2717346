description: "The BCMVN paper's CMN."
features: mfcc_c0
chain:
  - cmn
