"""From a table's columns to the likelihood's rows: formulas, features, checks and blocks."""
