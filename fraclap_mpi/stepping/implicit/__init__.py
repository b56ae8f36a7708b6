"""Implicit steps: the equation as callbacks of a TS, and what one step keeps for the next."""
