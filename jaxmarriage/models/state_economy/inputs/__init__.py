"""What the economy takes as given: parameters, forces, places, grids and budgets."""
