"""The derivatives of a lane. `implicit.py` is the way in."""
