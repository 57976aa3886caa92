"""One lane of the economy, and its place in the tree that `cohorts/tree` solves."""
