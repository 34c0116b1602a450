import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyfast import reconstruct_mri

from .oracles import assert_optimal, centred_fft, matrix_of, picture, variation


def scan(shape, maps, centre=True):
    rng = np.random.default_rng(2)
    mask = rng.random(shape) < 0.5
    mask[tuple(n // 2 for n in shape)] = centre
    image = picture(shape) + 1j * picture(shape, 1)
    return np.stack([centred_fft(coil * image) for coil in maps]), mask


def coil_maps(shape, count=3):
    return np.stack(
        [picture(shape, k, 0) * np.exp(1j * picture(shape, k + 9, 0)) for k in range(count)]
    )


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("coils", [False, True])
@pytest.mark.parametrize(
    ("shape", "centre", "norm"),
    [
        ((7, 6), True, {}),
        ((6, 7), False, {}),
        ((7, 5), True, {"smoothing": 0.1}),
        ((7, 5), True, {"isotropic": False}),
        ((3, 4, 5), False, {}),
    ],
)
def test_matches_cvxpy(shape, centre, norm, coils, real):
    maps = coil_maps(shape) if coils else np.ones((1, *shape))
    kspace, mask = scan(shape, maps, centre)
    x, result = reconstruct_mri(
        kspace if coils else kspace[0],
        mask,
        0.05,
        sensitivities=maps if coils else None,
        real=real,
        tol=1e-5,
        return_result=True,
        **norm,
    )
    K = np.vstack([matrix_of(lambda u, s=s: centred_fft(s * u)[mask], shape) for s in maps])
    f = kspace[:, mask].ravel()
    parts = cp.Variable((1 if real else 2, mask.size))
    a, b = parts[0], np.zeros(mask.size) if real else parts[1]
    objective = cp.sum_squares(K.real @ a - K.imag @ b - f.real) / 2
    objective += cp.sum_squares(K.imag @ a + K.real @ b - f.imag) / 2
    objective += variation([a] if real else [a, b], shape, "periodic", weight=0.05, **norm)
    assert x.dtype == (float if real else complex)
    assert_optimal(objective, parts, x if real else [x.real, x.imag], result, 1e-5)


def test_coils_without_maps_are_combined_by_root_sum_of_squares():
    kspace, mask = scan((8, 9), coil_maps((8, 9)))
    alone = [reconstruct_mri(coil, mask, 0.05, tol=1e-9) for coil in kspace]
    combined = reconstruct_mri(np.moveaxis(kspace, 0, -1), mask, 0.05, coil_axis=-1, tol=1e-9)
    assert_allclose(combined, np.linalg.norm(alone, axis=0), atol=1e-4)


def test_unsampled_entries_are_ignored_and_single_precision_stays_single():
    (kspace,), mask = scan((8, 9), [1])
    kspace = kspace.astype(np.complex64)
    x = reconstruct_mri(np.where(mask, kspace, np.nan), mask, 0.05)
    assert x.dtype == np.complex64
    assert_array_equal(x, reconstruct_mri(kspace, mask, 0.05))


def test_a_mask_without_the_centre_gives_a_zero_mean():
    (kspace,), mask = scan((8, 9), [1], centre=False)
    assert abs(reconstruct_mri(kspace, mask, 0.05).mean()) < 1e-7


def test_a_real_scan(data_folder):
    with np.load(data_folder / "imaging" / "brain_kspace.npz") as file:
        kspace, mask = file["kspace"], file["mask"]
    zero_filled = reconstruct_mri(kspace, mask, 0, coil_axis=0)
    x = reconstruct_mri(kspace, mask, 0.01 * zero_filled.max(), coil_axis=0)
    # Aliasing and noise leave the corners, which are outside the head.
    assert x[:15, :15].mean() < zero_filled[:15, :15].mean()
    assert np.corrcoef(x.ravel(), zero_filled.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mask": np.ones((5, 4), bool)}, "mask has shape"),
        ({"mask": np.zeros((4, 5), bool)}, "mask leaves no data"),
        ({"kspace": np.full((4, 5), np.nan)}, "kspace, where mask is True, contains NaN"),
        ({"sensitivities": np.ones((2, 4, 5))}, "sensitivities must have the shape of kspace"),
        ({"sensitivities": np.zeros((4, 5))}, "sensitivities are all zero"),
        ({"coil_axis": 3}, "coil_axis is 3"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        reconstruct_mri(
            **{"kspace": np.ones((4, 5)), "mask": np.eye(4, 5), "weight": 1} | arguments
        )
