description: "Mean and variance normalization by speaker, as Kaldi's recipes do it."
features: mfcc
chain:
  - cmvn: {scope: speaker}
