"""Numbers, typed formulas and Python functions, behind one face."""
