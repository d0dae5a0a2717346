description: "Mean and variance normalization, by utterance: the papers' MVN or CVN."
features: mfcc
chain:
  - cmvn
