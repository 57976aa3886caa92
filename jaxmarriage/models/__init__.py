"""The five published models, one folder each. None imports another."""
