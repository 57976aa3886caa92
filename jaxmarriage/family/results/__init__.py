"""From a solved life cycle to named arrays, look-ups, simulated lives and welfare."""
