"""From a table of cells to what a user asked for: targets, covariances and panels."""
