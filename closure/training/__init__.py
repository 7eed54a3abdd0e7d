"""Training a closure, in PyTorch."""
