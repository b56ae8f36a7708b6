"""An equation as the user states it, and on a grid as the solvers see it."""
