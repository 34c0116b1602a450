"""The imaging experiments of the three papers, through the public functions.

A paper's μ weighs the data term, so here weight = 1/μ, and its ε and τ are divided by μ.
"""

import warnings
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import pyfast
from bench import harness
from bench import imaging_cases as cases
from pyfast import accelerators

# (μ, σ): iterations of AMA, Fast AMA, ADMM, and Fast ADMM with restart, on the cameraman.
TABLE_1 = {
    (0.1, 20): (16, 9, 21, 10),
    (0.1, 50): (7, 6, 37, 17),
    (0.05, 20): (76, 23, 17, 10),
    (0.05, 50): (24, 12, 27, 15),
    (0.01, 20): (2839, 162, 178, 112),
    (0.01, 50): (1814, 123, 114, 74),
}
DENOISERS = {
    "AMA": {"method": "ama", "rho": 1 / 8},
    "Fast AMA": {"method": "ama", "rho": 1 / 8, "acceleration": "nesterov"},
    "ADMM": {"method": "admm", "rho": 2},
    "Fast ADMM with restart": {"method": "admm", "rho": 2, "acceleration": "restart"},
}
# The accelerator, and its iterations to the least error in Tables 1 and 2 of Buccini et al.
GUARDED = {
    "ADMM": (None, 113, 85),
    "Fast ADMM with restart": ("restart", 68, 66),
    "Stationary 0.3": (accelerators.Stationary(alpha=0.3), 88, 67),
    "Stationary 0.9": (accelerators.Stationary(alpha=0.9), 38, 28),
    "Nesterov": ("guarded_nesterov", 35, 32),
    "Automatic": ("biggs_andrews", 39, 41),
    "ν": ("nu", 34, 25),
    "STEA every 5": (accelerators.STEA(every=5), 105, 51),
    "STEA every 10": (accelerators.STEA(every=10), 79, 60),
    "GSA every 5": (accelerators.GSA(every=5), 73, 35),
    "GSA every 10": (accelerators.GSA(every=10), 60, 50),
}
# The options, and the iterations to the target in Tables 4.1 and 4.2 of Goldfarb et al.
ALTERNATING = {"method": "alternating_linearization"}
WAVELET_METHODS = {
    "FALM": (ALTERNATING | {"acceleration": "nesterov", "huber": 1e-6}, 51, 54),
    "FALM-S": (ALTERNATING | {"acceleration": "nesterov"}, 51, 76),
    "FISTA": ({"method": "forward_backward", "acceleration": "nesterov"}, 69, 79),
    "SADAL": ({"method": "symmetric_admm"}, 332, 335),
    "ALM-S": (ALTERNATING, 531, 537),
    "ALM": (ALTERNATING | {"huber": 1e-6}, 581, 588),
    "ISTA": ({"method": "forward_backward"}, 510, 764),
    "SALSA": ({"method": "admm"}, 663, 671),
}


def cameraman(arguments):
    """The papers' picture, in 0 to 255, or else scikit-image's different one."""
    if arguments.data is None:
        return 255 * cases.photograph("camera", 256)
    return harness.load(arguments.data / "imaging" / "cameraman256.npz")["image"].astype(float)


def follow(solve, max_iter, **options):
    """The result of running a method until its callback or ``max_iter`` stops it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pyfast.ConvergenceWarning)
        return solve(tol=0, max_iter=max_iter, return_result=True, **options)[1]


def relative_error(x, truth):
    return np.sqrt(np.sum((x - truth) ** 2) / np.sum(truth**2))


def denoising_counts(image, mu, sigma):
    """Each method's iterations to within 0.5% of the solution."""
    solve = partial(pyfast.denoise_tv, cases.noisy(image, sigma), 1 / mu, boundary="periodic")
    solution = solve(tol=1e-6)

    def is_close(iterate):
        return relative_error(iterate.x, solution) < 0.005

    return [follow(solve, 10_000, callback=is_close, **how).n_iter for how in DENOISERS.values()]


def denoising_table(arguments):
    lines = []
    for setting, printed in TABLE_1.items():
        counts = denoising_counts(cameraman(arguments), *setting)
        lines.append([*setting, *(f"{a} / {b}" for a, b in zip(printed, counts, strict=True))])
    table = harness.markdown(["μ", "σ", *DENOISERS], lines)
    harness.publish("paper_denoising", table, lines, arguments.out)


def split_bregman_curves(arguments):
    """Figures 5 and 8: the objective's excess, with and without restarted momentum."""
    kspace = cases.to_kspace(cases.photograph("shepp_logan_phantom", 256))
    mask = np.random.default_rng(0).random(kspace.shape) < 0.25
    psf = cases.gaussian(2, 8)
    blurred = cases.noisy(cases.blur(cameraman(arguments), psf), 5)
    problems = {
        "Compressed sensing": (
            partial(pyfast.reconstruct_mri, kspace, mask, 1 / 500, smoothing=1 / 500),
            2 / 500,
        ),
        "Deblurring": (partial(pyfast.deblur_tv, blurred, psf, 1e-3, boundary="periodic"), 0.1),
    }
    figure, lines, marks = Figure(figsize=(8, 3), layout="constrained"), [], [10, 35, 100, 200]
    for axes, (title, (solve, rho)) in zip(figure.subplots(1, 2), problems.items(), strict=True):
        best = solve(tol=1e-6, return_result=True)[1]
        for name, acceleration in {"ADMM": None, "Fast ADMM with restart": "restart"}.items():
            result = follow(solve, marks[-1], method="admm", rho=rho, acceleration=acceleration)
            excess = result.history.objective / (best.objective - best.gap) - 1
            axes.semilogy(result.history.n_iter, excess, label=name)
            lines.append([title, name, *(f"{excess[k - 1]:.1e}" for k in marks)])
        axes.set(title=title, xlabel="iteration", ylabel="relative excess of the objective")
        axes.legend()
    table = harness.markdown(["Problem", "Method", *marks], lines)
    harness.publish("paper_split_bregman", table, lines, arguments.out)
    figure.savefig(arguments.out / "paper_split_bregman.png", dpi=90)


def guarded_tables(arguments):
    """Iterations until the restoration error is as low as ADMM's after the paper's count."""
    truth = cameraman(arguments)[::2, ::2] / 255
    turbulence = (1 + (6 * cases.radii((25, 25))) ** 2) ** -2.5
    tests = [(turbulence / turbulence.sum(), 0.01, 5e-4), (cases.gaussian(2, 8), 0.005, 2e-4)]
    lines = [[name] for name in GUARDED]
    for column, (psf, noise, weight) in enumerate(tests, start=1):
        blurred = cases.blur(truth, psf)
        f = cases.noisy(blurred, noise * np.sqrt(np.mean(blurred**2)))
        solve = partial(pyfast.deblur_tv, f, psf, weight, boundary="periodic", method="admm")
        solve = partial(solve, rho=250 * weight)
        target = relative_error(follow(solve, GUARDED["ADMM"][column]).x, truth)

        def is_restored(iterate, target=target):
            return relative_error(iterate.x, truth) <= target

        for line, entry in zip(lines, GUARDED.values(), strict=True):
            result = follow(solve, 300, acceleration=entry[0], callback=is_restored)
            line.append(f"{entry[column]} / {result.n_iter}")
    table = harness.markdown(["Accelerator", "Atmospheric blur", "Gaussian blur"], lines)
    harness.publish("paper_guarded_deblurring", table, lines, arguments.out)


def wavelet_tables(arguments):
    """Iterations until the objective is as low as FALM's after the paper's count."""
    psf = cases.box(9)
    f = cases.noisy(cases.blur(cameraman(arguments), psf), 0.56)
    lines = [[name] for name in WAVELET_METHODS]
    for column, weight in enumerate([0.01, 0.1], start=1):
        solve = partial(pyfast.deblur_wavelet, f, psf, weight, boundary="periodic", rho=1)
        falm = WAVELET_METHODS["FALM"]
        target = follow(solve, falm[column], **falm[0]).objective

        def is_low(iterate, target=target):
            return iterate.objective <= target

        for line, entry in zip(lines, WAVELET_METHODS.values(), strict=True):
            line.append(
                f"{entry[column]} / {follow(solve, 1000, callback=is_low, **entry[0]).n_iter}"
            )
    table = harness.markdown(["Method", "Weight 0.01", "Weight 0.1"], lines)
    harness.publish("paper_wavelet_deblurring", table, lines, arguments.out)


PARTS = {
    "denoising": denoising_table,
    "split_bregman": split_bregman_curves,
    "guarded_deblurring": guarded_tables,
    "wavelet_deblurring": wavelet_tables,
}
