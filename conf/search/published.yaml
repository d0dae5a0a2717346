# Every chain of the five papers. The winner on a corpus's development data is its best published chain.
grids:
  - features: mfcc
    steps:
      - [bcmvn, bcmvn_m, cmn, cmvn, csn, dgn, ern_linear, ern_linear_15db, ern_linear_16db, ern_linear_18db,
         ern_linear_19db, ern_linear_20db, ern_linear_25db, ern_linear_30db, ern_linear_cmn, ern_linear_cvn, ern_log,
         ern_log_12db, ern_log_13db, ern_log_15db, ern_log_16db, ern_log_17db, ern_log_18db, ern_log_cmn, ern_log_cvn,
         heq, heq_polynomial, heq_quantile, heq_train, hocmn, mva, none, recursive]
  - features: mfcc_c0
    steps:
      - [bcmvn_c0, bcmvn_c0_gamma01, bcmvn_c0_gamma02, bcmvn_c0_gamma03, bcmvn_c0_gamma04, bcmvn_c0_gamma05,
         bcmvn_c0_gamma06, bcmvn_c0_gamma07, bcmvn_c0_gamma08, bcmvn_c0_gamma09, cmn_c0, cmvn_c0, csn_c0, csn_c0_arma,
         csn_c0_arma3, csn_c0_segment, heq_quantile_c0, none_c0]
  - features: fbank
    steps:
      - [mlcn, mlcn_cepstral, mlcn_none, mlcn_spectral, t1, t2, t3, t4, t5, t6]
