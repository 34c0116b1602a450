"""The graphical lasso's compiled methods."""
