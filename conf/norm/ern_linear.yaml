description: "Log-energy range normalization with linear scaling, to 17 dB."
features: mfcc
chain:
  - ern
