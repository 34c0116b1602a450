"""Imaging: time to an objective within 1e-3 of the optimum, against each peer.

An untimed run finds the first iteration of a peer that the judge accepts, at the best of its
settings, and a call of just so many iterations is timed. pyfast runs at its default tol, so its
time includes proving that it has got there.
"""

import math
import time
from functools import partial

import numpy as np
from scipy import ndimage

import pyfast
from bench import harness
from bench import imaging_cases as cases
from bench.harness import Case, Contender

TARGET = 1e-3
REFERENCE_TOL = 5e-5
LIMIT = 12.0


def ours(solver, *arguments, **options):
    return [Contender("pyfast", lambda _: solver(*arguments, **options))]


def fewest_steps(judge, iterates, settings):
    """The (setting, steps) that pass the judge soonest, if any do within the time limit.

    ``iterates(setting)`` yields images.
    """
    best = []
    for setting in settings:
        due, deadline = 1, time.perf_counter() + LIMIT
        for steps, image in enumerate(iterates(setting), start=1):
            if (paused := time.perf_counter()) > deadline or (best and steps >= best[0][1]):
                break
            if steps >= due:
                due = 1.03 * steps
                if judge(image) <= TARGET:
                    best = [(setting, steps)]
                    break
                deadline += time.perf_counter() - paused
    return best


def selected(arguments, rows):
    return [row for row in rows if arguments.case in row[0]]


def wanted(arguments, module):
    return not arguments.no_peers and harness.installed(module)


def denoising_problem(name, sigma, weight, isotropic):
    f = cases.noisy(cases.photograph(name), sigma)
    judge = cases.excess_over(
        lambda u: cases.half_square(u - f) + weight * cases.variation(u, isotropic=isotropic),
        pyfast.denoise_tv(f, weight, isotropic=isotropic, tol=REFERENCE_TOL),
    )
    solve = partial(pyfast.denoise_tv, weight=weight, isotropic=isotropic)
    single = f.astype(np.float32)
    contenders = [
        Contender("pyfast", lambda _: solve(f)),
        Contender("pyfast float32", lambda _: solve(single)),
    ]
    return f, judge, contenders


def chambolle_iterates(f, weight):
    """scikit-image's iteration, which has no callback, to count the steps that it needs."""
    p = np.zeros((2, *f.shape), np.float32)
    while True:
        yield (u := f + pyfast.kernels.divergence(p))
        slopes = pyfast.kernels.gradient(u)
        p = (p + slopes / 4) / (1 + np.sqrt(slopes[0] ** 2 + slopes[1] ** 2) / (4 * weight))


def denoising(arguments):
    from skimage.restoration import denoise_tv_chambolle

    def case(label, name, sigma, weight):
        f, judge, contenders = denoising_problem(name, sigma, weight, True)
        if not arguments.no_peers:
            iterates = partial(chambolle_iterates, f.astype(np.float32))
            found = [steps for _, steps in fewest_steps(judge, iterates, [weight])]
            contenders.append(
                Contender(
                    "scikit-image",
                    lambda n: denoise_tv_chambolle(f, weight, eps=0, max_num_iter=n),
                    [math.ceil(more * steps) for steps in found for more in (1, 1.05)],
                    isolate=False,
                )
            )
        return Case(label, contenders, judge, TARGET, LIMIT)

    harness.report("imaging_denoise", (case(*row) for row in photographs(arguments)), arguments)


def photographs(arguments):
    rows = [
        ("camera", 0.05, 0.05),
        ("astronaut", 0.1, 0.1),
        ("coffee", 0.15, 0.2),
        ("coins", 0.2, 0.4),
    ]
    return selected(arguments, [(f"{n}, σ {s}, weight {w}", n, s, w) for n, s, w in rows])


def anisotropic(arguments):
    def case(label, name, sigma, weight):
        f, judge, contenders = denoising_problem(name, sigma, weight, False)
        if wanted(arguments, "prox_tv"):
            import prox_tv

            def solve(steps):
                return prox_tv.tv1_2d(f, weight, n_threads=threads, max_iters=steps)

            threads, steps = (
                harness.hardware()["cores"],
                [3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 35, 50],
            )
            contenders.append(Contender("prox_tv", solve, steps, isolate=False))
        return Case(label, contenders, judge, TARGET, LIMIT)

    harness.report("imaging_anisotropic", (case(*row) for row in photographs(arguments)), arguments)


def deblurring(arguments):
    def case(label, name, psf, sigma, weight):
        f = cases.noisy(cases.blur(cases.photograph(name), psf), sigma)
        judge = cases.excess_over(
            lambda u: (
                cases.half_square(cases.blur(u, psf) - f)
                + weight * cases.variation(u, periodic=True)
            ),
            pyfast.deblur_tv(f, psf, weight, boundary="periodic", tol=REFERENCE_TOL),
        )
        contenders = ours(pyfast.deblur_tv, f, psf, weight, boundary="periodic")
        if wanted(arguments, "sporco"):
            contenders.append(sporco(f, psf, weight, judge))
        return Case(label, contenders, judge, TARGET, LIMIT)

    rows = [
        ("camera, Gaussian 2, weight 1e-3", "camera", cases.gaussian(2, 6), 0.01, 1e-3),
        ("coffee, box 9, weight 2e-4", "coffee", cases.box(9), 0.003, 2e-4),
        ("coins, diagonal 11, weight 1e-2", "coins", np.eye(11) / 11, 0.03, 1e-2),
    ]
    harness.report("imaging_deblur", (case(*row) for row in selected(arguments, rows)), arguments)


def sporco(f, psf, weight, judge):
    from sporco.admm.tvl2 import TVL2Deconv

    # SPORCO puts the kernel's origin at its corner, and takes backward differences.
    flipped = np.roll(f[::-1, ::-1], len(psf) // 2, (0, 1))

    def solver(rho, steps):
        settings = {"MaxMainIter": steps, "RelStopTol": 0, "FastSolve": True, "rho": rho}
        options = TVL2Deconv.Options(settings | {"AutoRho": {"Enabled": rho is None}})
        return TVL2Deconv(psf[::-1, ::-1], flipped, weight, options)

    def iterates(rho):
        running = solver(rho, 1)
        while True:
            yield running.solve()[::-1, ::-1]

    settings = fewest_steps(judge, iterates, [25 * weight, 10 * weight, None])
    return Contender("SPORCO", lambda s: solver(*s).solve()[::-1, ::-1], settings, isolate=False)


def mri_case(arguments, label, load, weight):
    kspace, mask, maps = load()
    options = {"isotropic": False, "sensitivities": maps}
    coils = np.ones((1, *mask.shape), kspace.dtype) if maps is None else maps
    judge = cases.excess_over(
        lambda u: (
            cases.half_square(mask * (cases.to_kspace(coils * u) - kspace))
            + weight * cases.variation(u, periodic=True, isotropic=False)
        ),
        pyfast.reconstruct_mri(kspace, mask, weight, tol=1e-4, **options),
    )
    contenders = ours(pyfast.reconstruct_mri, kspace, mask, weight, **options)
    if wanted(arguments, "sigpy"):
        contenders.append(sigpy(kspace.reshape(coils.shape), mask, coils, weight, judge))
    return Case(label, contenders, judge, TARGET, LIMIT, real=label.startswith("brain"))


def brain(arguments, maps):
    scan = harness.load(arguments.data / "imaging" / "brain_kspace.npz")
    kspace, mask = scan["kspace"].astype(np.complex64), scan["mask"].astype(bool)
    kspace /= np.linalg.norm(cases.from_kspace(kspace), axis=0).max()
    if maps is None:
        return kspace[0], mask, None
    if maps == "espirit":
        return kspace, mask, pyfast.estimate_sensitivities(kspace, mask)
    smooth = cases.from_kspace(kspace * np.exp(-((cases.radii(mask.shape) / 0.06) ** 2)))
    return kspace, mask, (smooth / np.linalg.norm(smooth, axis=0)).astype(np.complex64)


def has_brain(arguments):
    return arguments.data and (arguments.data / "imaging" / "brain_kspace.npz").exists()


def mri(arguments):
    def phantom():
        kspace = cases.to_kspace(cases.photograph("shepp_logan_phantom", 256))
        mask = cases.variable_density(kspace.shape)
        noisy = cases.noisy(kspace, 0.01) + cases.noisy(0 * kspace, 0.01, 1) * 1j
        return mask * noisy, mask, None

    rows = [("phantom, 25%", phantom, 5e-3)]
    if has_brain(arguments):
        rows.append(("brain, one coil", partial(brain, arguments, None), 2e-3))
    races = (mri_case(arguments, *row) for row in selected(arguments, rows))
    harness.report("imaging_mri", races, arguments)


def coils(arguments):
    rows = [
        ("brain, 8 coils, maps that are nowhere zero", partial(brain, arguments, "smooth"), 5e-3),
        ("brain, 8 coils, ESPIRiT's maps", partial(brain, arguments, "espirit"), 5e-3),
    ]
    if has_brain(arguments):
        races = (mri_case(arguments, *row) for row in selected(arguments, rows))
        harness.report("imaging_coils", races, arguments)


def sigpy(kspace, mask, maps, weight, judge):
    from sigpy.mri.app import TotalVariationRecon

    def solver(sigma, steps):
        # ‖A‖² ≤ 1 + 8, so giving both steps spares SigPy its power iteration.
        return TotalVariationRecon(
            kspace, maps, weight, weights=mask.astype(kspace.real.dtype), max_iter=steps,
            sigma=sigma, tau=1 / (9 * sigma), show_pbar=False,
        )  # fmt: skip

    def iterates(sigma):
        running = solver(sigma, 10**6)
        while True:
            running.alg.update()
            yield running.x

    settings = fewest_steps(judge, iterates, [0.05, 0.015])
    return Contender("SigPy", lambda s: solver(*s).run(), settings, isolate=False)


def wavelets(arguments):
    import pywt

    def case(label, name, psf, sigma, weight):
        f = cases.noisy(cases.blur(cases.photograph(name, 256), psf), sigma)

        def objective(u):
            x, _ = pywt.coeffs_to_array(pywt.wavedec2(u, "haar", level=4))
            return cases.half_square(cases.blur(u, psf) - f) + weight * abs(x).sum()

        judge = cases.excess_over(
            objective, pyfast.deblur_wavelet(f, psf, weight, boundary="periodic", tol=REFERENCE_TOL)
        )
        contenders = ours(pyfast.deblur_wavelet, f, psf, weight, boundary="periodic")
        if wanted(arguments, "pylops"):
            contenders.append(pylops(f, psf, weight, judge))
        return Case(label, contenders, judge, TARGET, LIMIT)

    rows = [
        ("camera, box 9, weight 4e-4", "camera", cases.box(9), 0.002, 4e-4),
        ("astronaut, Gaussian 2, weight 2e-3", "astronaut", cases.gaussian(2, 6), 0.01, 2e-3),
        ("coins, box 5, weight 1e-2", "coins", cases.box(5), 0.03, 1e-2),
    ]
    harness.report("imaging_wavelet", (case(*row) for row in selected(arguments, rows)), arguments)


def pylops(f, psf, weight, judge):
    import scipy.fft
    from pylops import FunctionOperator
    from pylops.optimization.cls_sparsity import FISTA
    from pylops.signalprocessing import DWT2D

    # PyLops' own convolution pads with zeros, and is slower than this periodic one.
    impulse = np.zeros(f.shape)
    impulse[0, 0] = 1
    transfer = scipy.fft.rfft2(cases.blur(impulse, psf))

    def convolve(symbol, x):
        return scipy.fft.irfft2(symbol * scipy.fft.rfft2(x.reshape(f.shape)), f.shape).ravel()

    K = FunctionOperator(partial(convolve, transfer), partial(convolve, transfer.conj()), f.size)
    W = DWT2D(f.shape, wavelet="haar", level=4).H
    settings = {"eps": 2 * weight, "alpha": 1.0, "tol": 0}  # It thresholds at eps·alpha/2.

    def iterates(_):
        running = FISTA(K @ W)
        z = (x := running.setup(f.ravel(), niter=10**6, **settings)).copy()
        while True:
            x, z, _ = running.step(x, z)
            yield (W @ x.ravel()).reshape(f.shape)

    def solve(setting):
        x = FISTA(K @ W).solve(f.ravel(), niter=setting[1], **settings)[0]
        return (W @ x.ravel()).reshape(f.shape)

    return Contender("PyLops", solve, fewest_steps(judge, iterates, [None]), isolate=False)


def lopsided(arguments):
    """Kernels that no transform makes diagonal under reflecting borders, against one that is."""
    kernels = {
        "Symmetric: Gaussian, 15×15": cases.gaussian(2, 7),
        "Even-sized: Gaussian, 12×12": cases.gaussian(2, 5.5),
        "Measured: tilted, with a side lobe and noise, 15×15": cases.measured(),
        "Motion: diagonal, 11×11": np.eye(11) / 11,
    }
    lines, image = [[name] for name in kernels], cases.photograph("camera")
    for sigma, weight in [(0.01, 1e-3), (0.03, 1e-2)]:
        calls = [
            partial(pyfast.deblur_tv, cases.noisy(ndimage.convolve(image, psf), sigma), psf, weight)
            for psf in kernels.values()
        ]
        times = harness.best_times(calls, 1)
        for line, seconds in zip(lines, times, strict=True):
            line += [f"{1e3 * seconds:.0f} ms", harness.as_ratio(seconds / times[0])]
    heading = ["Kernel", "Weight 1e-3", "Over symmetric", "Weight 1e-2", "Over symmetric"]
    harness.publish("imaging_lopsided", harness.markdown(heading, lines), lines, arguments.out)


def large(arguments):
    """The time of one call, and the most memory that it holds."""
    photograph = cases.photograph("retina", 2048)
    stack = np.stack([np.roll(photograph[::8, ::8], k // 8, 1) * (k % 64 > 8) for k in range(256)])
    jobs = [
        ("denoise_tv", photograph, None, "float64"),
        ("denoise_tv", stack, None, "float32"),
        ("deblur_tv", photograph, 13, "float64"),
        ("deblur_tv", photograph, 13, "float32"),
        ("deblur_tv", photograph, 12, "float32"),
        ("deblur_tv", stack, 7, "float32"),
    ]
    lines = []
    for name, image, width, dtype in jobs:
        if width is None:
            call = partial(pyfast.denoise_tv, (f := cases.noisy(image, 0.1).astype(dtype)), 0.1)
        else:
            profile = cases.gaussian(width / 6, (width - 1) / 2).sum(axis=0)
            f, psf = image, np.ones(())
            for axis in range(image.ndim):
                f, psf = ndimage.convolve1d(f, profile, axis), np.multiply.outer(psf, profile)
            call = partial(pyfast.deblur_tv, (f := cases.noisy(f, 0.02).astype(dtype)), psf, 2e-3)
        start = time.perf_counter()
        arrays = harness.peak_memory(call) / f.nbytes
        seconds = time.perf_counter() - start
        kernel = "" if width is None else "×".join([str(width)] * f.ndim)
        shape = "×".join(map(str, f.shape))
        lines.append([f"`{name}`", shape, dtype, kernel, f"{seconds:.2g} s", f"{arrays:.1f}"])
    heading = ["Function", "Shape", "Type", "Kernel", "Time", "Arrays held"]
    harness.publish("imaging_large", harness.markdown(heading, lines), lines, arguments.out)


PARTS = {
    "denoise": denoising,
    "anisotropic": anisotropic,
    "deblur": deblurring,
    "wavelet": wavelets,
    "lopsided": lopsided,
    "mri": mri,
    "coils": coils,
    "large": large,
}

if __name__ == "__main__":
    harness.main(__doc__, PARTS)
