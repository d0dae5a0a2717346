description: "CSN with C0 in place of log energy."
features: mfcc_c0
chain:
  - csn
