"""Maximum likelihood: climbing, starts, selection, zero-inflation tests and standard errors."""
