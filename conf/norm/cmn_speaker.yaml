description: "Cepstral mean normalization by speaker, on MFCC with C0: what Kaldi's recipes do by default."
features: mfcc_c0
chain:
  - cmn: {scope: speaker}
