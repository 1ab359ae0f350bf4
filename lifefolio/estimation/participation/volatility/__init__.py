"""Stochastic volatility of excess returns, and the Euler conditions that follow from it."""
