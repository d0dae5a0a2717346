description: "ERN(N) + CMN in the ERN paper's Table 4."
features: mfcc
chain:
  - ern: {scale: log}
  - cmn
