description: "Cepstral mean normalization, by utterance."
features: mfcc
chain:
  - cmn
