"""What a model is made of and what it returns: parameters, parts, solutions and their names."""
