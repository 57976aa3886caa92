"""What a finished search gives: the fit, its tables, its predictions and its checks."""
