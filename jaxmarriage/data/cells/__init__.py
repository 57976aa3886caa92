"""What cells mean: missing marks, numbers, names, and the type of a whole column."""
