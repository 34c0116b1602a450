"""Raw k-space to an image, against SigPy; and what ``weight="auto"`` loses to the best weight.

python -m bench.automatic --data FOLDER
"""

import functools
import math
import time

import numpy as np
from scipy import ndimage
from skimage import color, data, transform

import pyfast
from bench.harness import Case, Contender, installed, load, main, markdown, publish, report, timed

PHOTOGRAPHS = [
    "astronaut", "brick", "camera", "cell", "chelsea", "clock", "coffee", "coins", "grass",
    "gravel", "hubble_deep_field", "immunohistochemistry", "moon", "page", "retina", "rocket",
    "text",
]  # fmt: skip
SIGMAS = (0.01, 0.02, 0.05, 0.1, 0.2)
WEIGHT_RATIO = 1.2  # Between the weights among which the best is sought.
HELD_OUT = 0.1  # The share of a real scan's samples, outside its centre, that judges the image.
CENTRE = 24
# SigPy's power iterations for the maps, and its steps for the image. The last are its defaults.
SIGPY_EFFORTS = ((10, 25), (30, 100), (100, 100))
TOLS = (0.3, 0.1, 0.01, 1e-3)  # The last is the default.
SLACK = 1.02  # An error within this factor of another is as good.


def to_kspace(images):
    axes = (-2, -1)
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, axes), norm="ortho"), axes)


def centre_of(shape):
    flags = np.zeros(shape, bool)
    flags[tuple(slice((n - CENTRE) // 2, (n + CENTRE) // 2) for n in shape)] = True
    return flags


def real_scan(path):
    """The scan less some samples, and the relative error with which an answer predicts those."""
    arrays = load(path)
    kspace, mask = arrays["kspace"], arrays["mask"]
    held = mask & ~centre_of(mask.shape) & (np.random.default_rng(0).random(mask.shape) < HELD_OUT)

    def error(answer):
        maps, image = answer
        misfit = (to_kspace(maps * image) - kspace)[:, held]
        return np.linalg.norm(misfit) / np.linalg.norm(kspace[:, held])

    return kspace * (mask & ~held), mask & ~held, error


def simulated_scan(name, n_coils, pattern, size=192, sigma=0.005):
    """A ring of coils about a body with a smooth phase, and the relative error of a magnitude."""
    rng = np.random.default_rng(0)
    y, x = np.meshgrid(*[np.linspace(-1, 1, size)] * 2, indexing="ij")
    truth = transform.resize(photograph(name), (size, size)) * (np.hypot(x / 0.8, y / 0.95) < 1)
    angles = 2 * np.pi * np.arange(n_coils)[:, None, None] / n_coils
    maps = 1 / (x + 1j * y - 1.5 * np.exp(1j * angles))  # The field of a straight wire.
    maps /= np.linalg.norm(maps, axis=0)
    kspace = to_kspace(maps * truth * np.exp(1j * (x + y * y)))
    kspace += sigma * rng.standard_normal((*kspace.shape, 2)) @ [1, 1j]
    if pattern == "lines":
        mask = np.broadcast_to(np.arange(size) % 4 == 0, truth.shape)
    else:
        mask = rng.random(truth.shape) < 0.1 + 0.5 * np.exp(-8 * (x * x + y * y))
    mask = mask | centre_of(truth.shape)

    def error(answer):
        return np.linalg.norm(abs(answer[1]) - truth) / np.linalg.norm(truth)

    return (mask * kspace).astype(np.complex64), mask, error


def photograph(name, size=None, grey=True):
    """The middle of one of scikit-image's pictures, in [0, 1]."""
    image = getattr(data, name)()
    if size is not None:
        top, left = (max((n - size) // 2, 0) for n in image.shape[:2])
        image = image[top : top + size, left : left + size]
    image = image / 255 if image.dtype == np.uint8 else image
    return color.rgb2gray(image) if grey and image.ndim == 3 else image


def sigpy_scan(kspace, weight, effort):
    from sigpy.mri import app

    power_steps, steps = effort
    maps = app.EspiritCalib(kspace, max_iter=power_steps, show_pbar=False).run()
    return maps, app.L1WaveletRecon(kspace, maps, weight, max_iter=steps, show_pbar=False).run()


def pyfast_scan(kspace, mask, weight, tol):
    maps = pyfast.estimate_sensitivities(kspace, mask)
    return maps, pyfast.reconstruct_mri(kspace, mask, weight, sensitivities=maps, tol=tol)


def scans(arguments):
    def cases(label, make, weight, peer_weight):
        """At each side's defaults, and at the least effort that gives SigPy's error."""
        kspace, mask, error = make()
        ours = functools.partial(pyfast_scan, kspace, mask, weight)
        defaults, quickest = (
            [Contender("pyfast", ours, TOLS[-1:])],
            [Contender("pyfast", ours, TOLS)],
        )
        errors = [float(error(ours(TOLS[-1])))]
        if not arguments.no_peers and installed("sigpy"):
            timed(lambda: sigpy_scan(kspace, peer_weight, (1, 1)))  # For its JIT compiler.
            full = timed(lambda: sigpy_scan(kspace, peer_weight, SIGPY_EFFORTS[-1]))
            errors.append(float(error(full.answer)))

            def theirs(effort):
                is_full = effort == SIGPY_EFFORTS[-1]
                return full if is_full else sigpy_scan(kspace, peer_weight, effort)

            defaults.append(Contender("SigPy", theirs, SIGPY_EFFORTS[-1:], isolate=False))
            quickest.append(Contender("SigPy", theirs, SIGPY_EFFORTS, isolate=False))
        case = functools.partial(Case, error=error, limit=30, real=make.func is real_scan)
        figures = " against ".join(f"{each:.3f}" for each in errors)
        return (
            case(f"{label}: error {figures}", defaults, target=errors[-1]),
            case(label, quickest, target=SLACK * errors[-1]),
        )

    simulated = functools.partial(functools.partial, simulated_scan)
    rows = [
        ("phantom, 8 coils, lines", simulated("shepp_logan_phantom", 8, "lines"), 3e-3, 5e-4),
        ("astronaut, 12 coils, points", simulated("astronaut", 12, "points"), 1e-3, 5e-4),
    ]
    if arguments.data:
        brain = functools.partial(real_scan, arguments.data / "imaging" / "brain_kspace.npz")
        rows.insert(0, ("brain, 8 coils", brain, 3e-3, 3e-3))
    pairs = [cases(*row) for row in rows if arguments.case in row[0]]
    report("automatic_scans", [pair[0] for pair in pairs], arguments)
    report("automatic_scans_quickest", [pair[1] for pair in pairs], arguments)


def loss_and_cost(restore, truth):
    """The decibels lost to the best weight, and the time in solves at the weight that is chosen."""
    start = time.perf_counter()
    weight = restore("auto", return_result=True)[1].weight
    middle = time.perf_counter()
    restore(weight)
    cost = (middle - start) / (time.perf_counter() - middle)

    @functools.cache
    def decibels(step):
        return 10 * math.log10(np.mean((restore(weight * WEIGHT_RATIO**step) - truth) ** 2))

    best = 0
    for direction in (1, -1):
        while decibels(best + direction) < decibels(best) - 1e-3:
            best += direction
    return decibels(0) - decibels(best), cost


def restorations():
    """For each job, the problems as (function of the weight, truth)."""
    rng = np.random.default_rng(0)
    profile = np.exp(-(np.arange(-6, 7) ** 2) / 8)
    kernels = [np.outer(profile, profile), np.ones((5, 5)), np.ones((1, 9))]

    def denoising(size, sigmas, **options):
        for name in PHOTOGRAPHS:
            truth = photograph(name, size, grey=not options)
            for sigma in sigmas if truth.ndim == 3 or not options else ():
                noisy = rng.normal(truth, sigma)
                yield functools.partial(pyfast.denoise_tv, noisy, **options), truth

    def counting():
        for k, name in enumerate(PHOTOGRAPHS):
            truth = (10, 100, 1000)[k % 3] * photograph(name, 160)
            yield functools.partial(pyfast.denoise_tv, rng.poisson(truth), noise="poisson"), truth

    def deblurring(function):
        for k, name in enumerate(PHOTOGRAPHS):
            truth, psf = photograph(name, 192), kernels[k % 3] / kernels[k % 3].sum()
            blurred = rng.normal(ndimage.convolve(truth, psf), SIGMAS[k % 5])
            yield functools.partial(function, blurred, psf), truth

    return {
        "`denoise_tv`, grey": denoising(256, SIGMAS),
        "`denoise_tv`, colour": denoising(192, SIGMAS[::2], channel_axis=-1, joint_channels=True),
        "`denoise_tv`, Poisson": counting(),
        "`deblur_tv`": deblurring(pyfast.deblur_tv),
        "`deblur_wavelet`": deblurring(pyfast.deblur_wavelet),
    }


def weights(arguments):
    lines = []
    for job, problems in restorations().items():
        if arguments.case in job:
            losses, costs = np.transpose([loss_and_cost(*problem) for problem in problems])
            figures = (f"{losses.mean():.2f}", f"{losses.max():.2f}", f"{np.median(costs):.1f}")
            lines.append([job, len(losses), *figures])
    heading = ["Job", "Cases", "Mean loss, dB", "Worst loss, dB", "Median time, in solves"]
    if lines:
        publish("automatic_weights", markdown(heading, lines), lines, arguments.out)


if __name__ == "__main__":
    main(__doc__, {"scans": scans, "weights": weights})
