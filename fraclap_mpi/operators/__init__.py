"""The fractional Laplacian on a grid: its interface, and a folder for each implementation."""
