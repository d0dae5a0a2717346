description: "Quantile-based HEQ to the training distribution, with 30 quantiles an utterance."
features: mfcc
chain:
  - heq: {reference: train, quantiles: 30}
