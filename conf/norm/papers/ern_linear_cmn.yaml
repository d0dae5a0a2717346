description: "ERN(L) + CMN in the ERN paper's Table 4."
features: mfcc
chain:
  - ern
  - cmn
