"""What an economy says about the households of a panel: types, propensities, predictions."""
