description: "Log-energy range normalization with non-linear scaling, to 14 dB."
features: mfcc
chain:
  - ern: {scale: log}
