import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench import imaging_cases as cases
from bench.papers import imaging as papers
from pyfast import deblur_wavelet


@pytest.mark.parametrize("setting", [(0.1, 20), (0.05, 50)])
def test_denoising_takes_the_iterations_of_table_1(setting, data_folder):
    with np.load(data_folder / "imaging" / "cameraman256.npz") as file:
        counts = papers.denoising_counts(file["image"].astype(float), *setting)
    assert_allclose(counts, papers.TABLE_1[setting], rtol=0.2)


def test_wavelet_methods_rank_as_in_table_4_2():
    psf = cases.box(9)
    f = cases.noisy(cases.blur(255 * cases.photograph("camera", 64), psf), 0.56)

    def solve(**options):
        return deblur_wavelet(f, psf, 0.1, boundary="periodic", rho=1, **options)

    reached = {
        name: papers.follow(solve, 100, **options).objective
        for name, (options, *_) in papers.WAVELET_METHODS.items()
    }
    assert reached["FALM"] < reached["FISTA"] < reached["SADAL"] < reached["SALSA"]
    assert reached["FALM-S"] < reached["ALM-S"]
    assert reached["FISTA"] < min(reached["ISTA"], reached["ALM"])
