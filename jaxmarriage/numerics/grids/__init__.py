"""Functions held on nodes: interpolation, quadrature and the endogenous grid method."""
