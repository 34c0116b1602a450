import numpy as np
import pytest

from pyfast import ConvergenceWarning, estimate_sensitivities, reconstruct_mri


def to_kspace(images):
    axes = tuple(range(1, images.ndim))
    spectra = np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho")
    return np.fft.fftshift(spectra, axes)


def scan(shape=(64, 56), n_coils=6, noise=0.002):
    """A head with a bright rim and a phase of its own, coils around it, and their k-space."""
    rng = np.random.default_rng(0)
    place = np.stack(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"), axis=-1)
    radius = np.linalg.norm(place, axis=-1)
    spot = np.linalg.norm(place - 0.2, axis=-1) < 0.2
    image = ((radius < 0.7) - 0.6 * (radius < 0.6) + 0.3 * spot) * np.exp(1j * place[..., 0])
    loops = rng.standard_normal((n_coils, len(shape)))
    loops *= 1.5 / np.linalg.norm(loops, axis=1, keepdims=True)
    maps = np.stack(
        [
            np.exp(1j * (place @ np.roll(loop, 1) + 6 * rng.random()))
            / (0.5 + ((place - loop) ** 2).sum(axis=-1))
            for loop in loops
        ]
    )
    maps /= np.linalg.norm(maps, axis=0)
    kspace = to_kspace(maps * image)
    return image, maps, kspace + noise * rng.standard_normal((*kspace.shape, 2)) @ [1, 1j]


def agreement(maps, others):
    """At each pixel, 1 if the two differ only by a phase, which no data can fix."""
    return abs((maps.conj() * others).sum(axis=0))


def lines(shape, centre):
    """Every third line, and so many in the centre."""
    rows = np.arange(shape[0]) - shape[0] // 2
    kept = (rows % 3 == 1) | ((-centre // 2 <= rows) & (rows < centre // 2))
    return np.broadcast_to(kept[:, None], shape)


@pytest.mark.parametrize(
    ("shape", "n_coils"),
    [((64, 56), 6), ((131, 97), 2), ((48, 48), 24), ((300,), 4), ((25, 36, 27), 4)],
)
def test_simulated_coils_are_found(shape, n_coils):
    image, truth, kspace = scan(shape, n_coils)
    maps = estimate_sensitivities(kspace)
    assert (maps.shape, maps.dtype) == (kspace.shape, np.complex128)
    assert agreement(maps, truth)[image != 0].min() > 0.998
    lengths = np.linalg.norm(maps, axis=0)
    np.testing.assert_allclose(lengths[lengths > 0], 1, rtol=1e-12)
    assert lengths.flat[0] == 0


def test_the_maps_are_sigpys():
    mri = pytest.importorskip("sigpy.mri")
    image, _, kspace = scan((80, 72))
    theirs = mri.app.EspiritCalib(kspace, max_iter=30, show_pbar=False).run()
    maps = estimate_sensitivities(kspace)
    assert agreement(maps, theirs)[image != 0].min() > 0.9999
    assert np.mean(maps.any(axis=0) == theirs.any(axis=0)) > 0.9


def test_the_maps_hold_the_images_phase():
    image, truth, kspace = scan()
    combined = (estimate_sensitivities(kspace).conj() * truth * image).sum(axis=0)
    assert abs(np.angle(combined[image != 0])).max() < 0.25  # The image's own reaches 0.7.


def test_strong_noise_is_not_taken_for_signal():
    image, truth, kspace = scan((128, 128), noise=0.15)
    maps = estimate_sensitivities(kspace)
    assert agreement(maps, truth)[image != 0].min() > 0.95
    assert not maps[:, :8, :8].any()


@pytest.mark.parametrize(("centre", "least"), [(24, 0.999), (12, 0.995), (8, 0.98)])
def test_only_the_fully_sampled_centre_counts(centre, least):
    image, truth, kspace = scan()
    mask = lines(image.shape, centre)
    maps = estimate_sensitivities(np.where(mask, kspace, np.nan), mask)
    assert agreement(maps, truth)[image != 0].min() > least
    np.testing.assert_array_equal(estimate_sensitivities(mask * kspace), maps)
    hidden = np.ma.masked_array(kspace, np.broadcast_to(~mask, kspace.shape))
    np.testing.assert_array_equal(estimate_sensitivities(hidden), maps)


def test_a_dead_coil_and_a_single_coil():
    image, _, kspace = scan()
    kspace[0] = 0
    assert abs(estimate_sensitivities(kspace)[0]).max() < 1e-6
    np.testing.assert_allclose(abs(estimate_sensitivities(kspace[1:2]))[0, image != 0], 1)


def test_layout_and_units_do_not_matter():
    image, _, kspace = scan()
    kspace.flags.writeable = False
    expected = estimate_sensitivities(kspace)
    last = estimate_sensitivities(np.moveaxis(kspace, 0, -1), coil_axis=-1)
    np.testing.assert_array_equal(np.moveaxis(last, -1, 0), expected)
    np.testing.assert_array_equal(estimate_sensitivities(list(kspace)), expected)
    for scale, dtype in [(1e-200, "c16"), (1e200, ">c16"), (1e-25, "c8"), (1e30, "c8")]:
        maps = estimate_sensitivities((scale * kspace).astype(dtype))
        assert maps.dtype == np.dtype(dtype).newbyteorder("=")
        np.testing.assert_allclose(maps[:, image != 0], expected[:, image != 0], atol=1e-4)


def test_what_cannot_be_calibrated_is_refused():
    image, _, kspace = scan()
    holed = np.ones(image.shape, bool)
    holed[32, 28] = False
    for mask in (lines(image.shape, 4), holed):
        with pytest.raises(ValueError, match="no fully sampled centre"):
            estimate_sensitivities(kspace, mask)
    for axes in (1, (1, 2)):
        with pytest.raises(ValueError, match="not centred"):
            estimate_sensitivities(np.fft.ifftshift(kspace, axes))
    with pytest.raises(ValueError, match="all zero"):
        estimate_sensitivities(0 * kspace)
    with pytest.raises(ValueError, match="fits no coil maps"):
        estimate_sensitivities(kspace - scan(noise=0)[2])
    with pytest.raises(ValueError, match="calibration must be at least"):
        estimate_sensitivities(kspace, calibration=4)
    with pytest.raises(ValueError, match="coil_axis"):
        estimate_sensitivities(kspace, coil_axis=3)


def test_coils_on_another_axis_are_noticed():
    kspace = np.moveaxis(scan((80, 72), 4)[2], 0, -1)
    with pytest.warns(UserWarning, match="80 coils"):
        estimate_sensitivities(kspace)


def test_from_raw_kspace_to_the_image():
    image, _, kspace = scan()
    mask = lines(image.shape, 24)
    u = reconstruct_mri(kspace, mask, 2e-3, sensitivities="auto")
    assert np.linalg.norm(abs(u) - abs(image)) < 0.03 * np.linalg.norm(image)
    maps = estimate_sensitivities(kspace, mask)
    np.testing.assert_array_equal(reconstruct_mri(kspace, mask, 2e-3, sensitivities=maps), u)


def test_without_time_the_maps_are_the_blurred_images():
    image, _, kspace = scan()
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        u = reconstruct_mri(
            kspace, lines(image.shape, 24), 2e-3, sensitivities="auto", time_limit=0
        )
    assert np.isfinite(u).all()
