"""Euler equations weighted by the probability of ownership (Semenov, 2004)."""
