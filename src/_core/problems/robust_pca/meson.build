extensions += {'problems/robust_pca/separation': ['problems/robust_pca/kernels']}
