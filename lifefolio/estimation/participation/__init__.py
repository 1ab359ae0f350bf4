"""Czellar, Garcia and Le Grand (2022): an economy with three types of household, estimated."""
