"""The tree of cohorts and laws, and the two orders in which it can be solved."""
