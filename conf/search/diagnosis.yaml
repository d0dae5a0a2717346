# Variations on the chains whose claims fail, for docs/results.md. Nothing is chosen from them.
grids:
  - features: mfcc_c0
    steps: [["csn:window={45,91,181}", csn, "csn:window=91,columns=0+csn:columns=1-"]]
  - features: mfcc
    steps: [[cmn, cmvn, "cmn:columns=0+cmvn:columns=1-", "cmvn:columns=0+cmn:columns=1-"]]
  - features: mfcc
    steps: [[none, "ern:scale=log", "cmn:columns=0", "cmn:columns=1-"]]
  - features: fbank
    steps: [[fdyn, "fdyn+klt:dims={13,23}", "fdyn+recursive+klt", "fdyn+recursive+klt+{recursive,cmn,cmvn}"]]
