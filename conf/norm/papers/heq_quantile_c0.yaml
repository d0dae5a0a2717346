description: "The BCMVN paper's HEQ. The paper does not give the number of quantiles."
features: mfcc_c0
chain:
  - heq: {reference: train, quantiles: 30}
