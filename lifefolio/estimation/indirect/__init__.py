"""Indirect inference: the parameters at which a simulated panel looks like the data."""
