description: >-
  The winner of conf/search/no_fit.yaml on the development data of open digits. It takes static MFCC with C0 in
  column 0, needs no fitting, and gives statics, deltas and accelerations.
features: mfcc_c0
chain:
  - csn: {columns: 0}
  - heq: {columns: 1-, prior: 50}
  - deltas
  - heq: {prior: 50}
  - arma
