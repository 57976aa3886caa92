"""The methods that the benchmarks compare with, written apart from the package."""
