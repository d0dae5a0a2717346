description: "robust_mfcc as 13 statics."
features: mfcc_c0
chain:
  - idct
  - mask
  - root: {exponent: 0.08, local: 0.5}
  - dct
  - balance
  - arma
  - vtln
