extensions += {'problems/basis_pursuit/recovery': []}
