description: "A row of the ERN paper's Table 2."
features: mfcc
chain:
  - ern: {scale: log, range_db: 18}
