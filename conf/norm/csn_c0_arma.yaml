description: "The CSN paper's best Aurora-2 system: C0, segments and ARMA of order 2."
features: mfcc_c0
chain:
  - csn: {window: 91}
  - arma: {order: 2}
