"""The time schemes, each a small class behind the interface in `base`."""
