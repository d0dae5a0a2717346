description: "Filter banks less their mean, as neural recognisers usually get them."
features: fbank
chain:
  - cmn
