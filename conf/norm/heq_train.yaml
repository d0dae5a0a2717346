description: "Histogram equalization to the training distribution."
features: mfcc
chain:
  - heq: {reference: train}
