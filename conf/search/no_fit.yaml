# The search whose winner is conf/norm/no_fit.yaml. conf/search/quick.yaml explains the form.
max_clean_error: 1.5
grids:
  # The best published chain, for comparison, and its neighbours.
  - features: mfcc_c0
    steps:
      - ["csn:window=91", csn, heq, "heq:prior={50,150}"]
      - ["arma:order={2,3}"]
  # The deltas are normalized too.
  - features: mfcc_c0
    steps:
      - [csn, "csn:window=91", "heq:prior=50"]
      - [deltas]
      - [csn, "csn:columns=13-", heq, "heq:prior={50,150}", "heq:prior={50,150},columns=13-"]
      - ["arma:order={2,3}"]
  # One method for the energy, and another for the other columns.
  - features: [mfcc_c0, mfcc]
    steps:
      - ["csn:columns=0", "heq:columns=0"]
      - ["cmn:columns=1-", "bcmvn:columns=1-", "heq:prior=50,columns=1-"]
      - [deltas]
      - ["heq:prior=50", "heq:prior=50,columns=13-"]
      - [arma]
  # Smoothing once more, before the deltas, and other deltas.
  - features: mfcc_c0
    steps:
      - [csn]
      - ["", "arma:order=1"]
      - ["deltas:window={1,2,3}", "deltas:order=3"]
      - ["heq:prior=50"]
      - ["arma:order={1,2,4}"]
  # Frequency-dynamic features.
  - features: fbank
    steps:
      - [fdyn+recursive+klt]
      - ["", "deltas+heq:prior=50", "deltas+heq:prior=50,columns=13-"]
      - ["", "arma:order={2,3}"]
