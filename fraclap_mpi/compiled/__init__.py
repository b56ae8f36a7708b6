"""The inner loops in C, and how they are built, chosen and called. Everything here has a NumPy twin."""
