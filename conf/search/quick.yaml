# A small search, for `./run.sh --tune conf/search/quick.yaml`.
# A candidate takes one entry from each step; "" skips the step, and {a,b} stands for each of its values.
grids:
  - features: mfcc_c0
    steps:
      - [cmn, cmvn, heq, csn, "bcmvn:gamma={0.3,1}"]
      - ["", "deltas+heq:prior=50"]
      - ["", arma]
