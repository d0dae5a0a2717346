description: "Feature warping: HEQ in a window of three seconds."
features: mfcc
chain:
  - heq: {window: 301}
