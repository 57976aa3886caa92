"""The steps of a period. Each gives values backwards, and moves mass forwards by the same law."""
