description: "HEQ with C0 in place of log energy, then ARMA smoothing."
features: mfcc_c0
chain:
  - heq
  - arma
