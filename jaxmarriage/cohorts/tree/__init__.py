"""The tree of lanes behind connected transitions, for any model of one cohort."""
