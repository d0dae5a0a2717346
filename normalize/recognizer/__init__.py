"""Our own recognisers: whole-word GMM-HMMs as in the Aurora-2 baseline, and a small network that spells (ctc.py)."""
