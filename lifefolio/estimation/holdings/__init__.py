"""Groundwork on a panel of asset holdings, after Gálvez (2023): the sample, and who holds what."""
