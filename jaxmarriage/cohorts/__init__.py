"""Economies with history: overlapping cohorts in regions, with paths, reforms and clearing."""
