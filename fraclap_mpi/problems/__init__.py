"""`solve`, `apply`, `evolve` and `eigen`, and how accurate their answers are."""
