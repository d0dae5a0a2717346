description: "ERN(L) + CVN in the ERN paper's Table 4. It equals CVN alone."
features: mfcc
chain:
  - ern
  - cmvn
