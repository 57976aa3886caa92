"""Mathematical functions that JAX lacks, or that it computes slowly."""
