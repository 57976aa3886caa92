"""Living under JAX's transformations: compiling, masking a failure and sharding a batch."""
