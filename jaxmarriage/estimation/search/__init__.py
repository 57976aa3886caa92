"""Finding the minimum: one optimiser to a file, and the record of their evaluations."""
