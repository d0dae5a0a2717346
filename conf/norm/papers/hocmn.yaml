description: "Higher-order moment normalization with orders 3 and 4, a baseline of the CSN paper."
features: mfcc
chain:
  - hocmn
