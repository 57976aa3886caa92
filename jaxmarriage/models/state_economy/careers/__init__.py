"""The same economy with women's careers, declared as a family model and solved by `Cohorts`."""
