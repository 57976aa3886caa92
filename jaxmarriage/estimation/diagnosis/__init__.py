"""What the data pin down, by which moments, and what they do not."""
