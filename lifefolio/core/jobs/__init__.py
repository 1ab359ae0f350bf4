"""Long runs: threads and workers, progress, and checkpoints."""
