description: "A row of the ERN paper's Table 1."
features: mfcc
chain:
  - ern: {range_db: 30}
