"""Fixed points, roots and linear systems, with their derivatives."""
