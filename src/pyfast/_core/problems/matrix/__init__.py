"""The compiled splittings for robust PCA and the graphical lasso."""
