description: "The baseline: MFCC with log energy, not normalized."
features: mfcc
chain:
  - none
