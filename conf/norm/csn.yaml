description: "Cepstral shape normalization."
features: mfcc
chain:
  - csn
