"""The likelihood and its derivatives. NumPy and SciPy only: this code runs on executors."""
