description: "ERN(N) + CVN in the ERN paper's Table 4."
features: mfcc
chain:
  - ern: {scale: log}
  - cmvn
