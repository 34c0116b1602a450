extensions += {'problems/graphical_lasso/likelihood': ['problems/graphical_lasso/kernels']}
