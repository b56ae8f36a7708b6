"""The matrix functions that the exponential and trigonometric schemes apply."""
