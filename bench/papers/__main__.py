"""Rerun the experiments of the papers that define the methods."""

from bench import harness
from bench.papers import elastic_net, imaging, qp, robust_pca

if __name__ == "__main__":
    harness.main(__doc__, elastic_net.PARTS | imaging.PARTS | qp.PARTS | robust_pca.PARTS)
