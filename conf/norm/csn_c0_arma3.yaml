description: "The CSN paper's best Aurora-3 system: C0, whole utterances and ARMA of order 3."
features: mfcc_c0
chain:
  - csn
  - arma: {order: 3}
