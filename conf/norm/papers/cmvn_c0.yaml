description: "The BCMVN paper's CMVN, whose variance divides by T - 1."
features: mfcc_c0
chain:
  - cmvn: {ddof: 1}
