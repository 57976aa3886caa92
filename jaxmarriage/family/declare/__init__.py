"""What a user writes: the hooks, and the states, rules and statistics that they return."""
