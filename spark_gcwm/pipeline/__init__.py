"""The stages of a fit: load, sweep, partition and refine."""
