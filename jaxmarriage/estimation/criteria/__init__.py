"""What is minimised: targets, weights, free parameters, and the noise in them."""
