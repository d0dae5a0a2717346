description: "CSN with C0, and the shape factor taken over segments (the paper's L = 90)."
features: mfcc_c0
chain:
  - csn: {window: 91}
