"""Single matrices as Kaldi and HTK store them: finding, decoding and encoding them."""
