"""Auxiliary regressions, which run alike on data and inside a model."""
