"""Simulation studies: what the fitting code recovers from data whose model is known."""
