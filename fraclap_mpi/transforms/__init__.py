"""Distributed Fourier and sine transforms, and the fast matrices made from them."""
