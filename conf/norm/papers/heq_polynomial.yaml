description: "Polynomial-fit HEQ."
features: mfcc
chain:
  - heq: {reference: polynomial}
