"""Questions to a model: its accuracy, sweeps, comparisons, threshold costs and welfare."""
