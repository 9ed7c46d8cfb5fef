"""Exceptions beside ValueError, which stands for bad input throughout."""


class Infeasible(Exception):
    """No policy of the kind asked for meets every age limit."""


class TooLarge(ValueError):
    """The input is valid, but past a stated size limit."""
