"""The noise mask: the method, its network's inputs, the noise that it invents, the network and its training."""
