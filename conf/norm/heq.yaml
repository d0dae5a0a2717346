description: "Histogram equalization to a Gaussian, as in the HEQ paper."
features: mfcc
chain:
  - heq
