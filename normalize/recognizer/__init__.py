"""The built-in recogniser: whole-word GMM-HMMs in a word loop, as in the Aurora-2 baseline."""
