"""Our estimate on US data: its targets, its scores, and the fit that comes with the package."""
