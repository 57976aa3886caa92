"""Numerical methods that know no economics."""

from jaxmarriage.core.registry import submodules

__getattr__ = submodules(__name__)
