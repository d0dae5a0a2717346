description: "robust_mfcc as 13 statics."
features: mfcc_c0
chain:
  - idct
  - mask: {rooms: true, gain: 5, steps: 2500}
  - root: {exponent: 0.08}
  - dct
  - balance
  - arma
  - vtln
