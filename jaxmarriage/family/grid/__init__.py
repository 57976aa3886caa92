"""A declaration laid out on arrays: its households, their axes, and its hooks tabulated."""
