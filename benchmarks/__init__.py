"""Speed as ratios to peers, measured in one run on the same data. See docs/performance.md."""
