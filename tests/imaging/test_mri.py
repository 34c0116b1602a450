import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyfast import reconstruct_mri

from .oracles import assert_optimal, centred_fft, matrix_of, picture, variation, wavelet_matrix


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
@pytest.mark.parametrize("coils", [None, "whole", "zero", "free"])
@pytest.mark.parametrize(
    ("shape", "sampling", "penalty"),
    [
        ((7, 6), "centre", {}),
        ((6, 7), "no centre", {"isotropic": False}),
        ((7, 5), "lines", {"smoothing": 0.1, "spacing": (2, 1)}),
        ((7, 6), "centre", {"weight": 0, "wavelet_weight": 0.05}),
        ((6, 7), "no centre", {"wavelet_weight": 0.02}),
        ((3, 4, 3), "no centre", {}),
    ],
    ids=str,
)
def test_matches_cvxpy(shape, sampling, penalty, coils, real):
    maps = coil_maps(shape) if coils else np.ones((1, *shape))
    if coils in ("zero", "free"):
        maps[:, 0] = maps[..., -1] = 0
    kspace, mask = scan(shape, maps, sampling != "no centre")
    if sampling == "lines":
        mask = np.arange(shape[0])[:, None] % 2 == 1
    penalty = {"weight": 0.05} | penalty
    x, result = reconstruct_mri(
        kspace if coils else kspace[0],
        mask,
        sensitivities=maps if coils else None,
        unseen="free" if coils == "free" else "zero",
        wavelet="db2",
        levels=2,
        real=real,
        tol=1e-4,
        return_result=True,
        **penalty,
    )
    mask = np.broadcast_to(mask, shape)
    K = np.vstack([matrix_of(lambda u, s=s: centred_fft(s * u)[mask], shape) for s in maps])
    f = kspace[:, mask].ravel()
    parts = cp.Variable((1 if real else 2, mask.size))
    a, b = parts[0], np.zeros(mask.size) if real else parts[1]
    objective = cp.sum_squares(K.real @ a - K.imag @ b - f.real) / 2
    objective += cp.sum_squares(K.imag @ a + K.real @ b - f.imag) / 2
    if wavelet_weight := penalty.pop("wavelet_weight", 0):
        coefficients = parts @ wavelet_matrix("db2", 2, shape).T
        objective += wavelet_weight * cp.sum(cp.norm(coefficients, axis=0))
    objective += variation([a] if real else [a, b], shape, "periodic", **penalty)
    assert x.dtype == (float if real else complex)
    assert result.y.shape == (len(shape) + bool(wavelet_weight), *shape)
    unseen = ~maps.any(axis=0) & (coils == "zero")
    assert not x[unseen].any()
    held = [parts[:, unseen.ravel()] == 0] if unseen.any() else []
    assert_optimal(objective, parts, x if real else [x.real, x.imag], result, 1e-4, held)


@pytest.mark.parametrize("weights", [(2e-3, 0), (0, 5e-3), (2e-3, 2e-3)])
def test_maps_that_are_zero_outside_the_body_take_few_more_steps(weights):
    y, x = np.mgrid[-1:1:48j, -1:1:48j]
    image = (x**2 / 0.5 + y**2 / 0.7 < 1) - 0.5 * (x**2 + (y - 0.2) ** 2 < 0.1)
    places = 1.2 * 1j ** np.arange(4)[:, None, None]
    maps = np.exp(-(abs(x + 1j * y - places) ** 2) / 2 + 1j * (x * places.real + y * places.imag))
    maps /= np.linalg.norm(maps, axis=0)
    kspace = np.stack([centred_fft(coil * image) for coil in maps])
    kspace += 0.005 * np.random.default_rng(0).standard_normal(kspace.shape)
    mask = (np.arange(48) % 3 == 0) | (abs(np.arange(48) - 24) < 4)
    whole, cropped = (
        reconstruct_mri(
            kspace,
            mask[:, None],
            weights[0],
            wavelet_weight=weights[1],
            sensitivities=m,
            return_result=True,
        )[1]
        for m in (maps, maps * (x**2 / 0.65 + y**2 / 0.85 < 1))
    )
    assert cropped.n_iter <= 2 * whole.n_iter
    assert np.linalg.norm(cropped.x - image) <= 1.1 * np.linalg.norm(whole.x - image)


def test_coils_may_have_masks_of_their_own():
    maps = coil_maps((8, 9))
    kspace, mask = scan((8, 9), maps)
    masks = np.stack([mask, ~mask, mask[::-1]])
    x, result = reconstruct_mri(kspace, masks, 0, sensitivities=maps, tol=1e-9, return_result=True)
    assert_allclose(masks * (np.stack([centred_fft(s * x) for s in maps]) - kspace), 0, atol=1e-7)
    assert np.isnan(result.gap)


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
