"""From solved lanes to moments, welfare, experiments and simulated lives."""
