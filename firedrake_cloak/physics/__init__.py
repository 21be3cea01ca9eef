"""Bodies, materials, the elasticity form, loads and the terms of the objective."""
