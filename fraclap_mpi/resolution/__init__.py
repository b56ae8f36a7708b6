"""The check that every run makes of its grid, from the differences of its own solution."""
