"""Total-variation denoising and inpainting."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._core.problems.imaging.ama import DenoisingAMA
from pyfast._imaging.fits import Units, identity_fit, power_of_two
from pyfast._imaging.inputs import (
    answer,
    read_image,
    read_noise,
    read_variation,
    warn_if_sigma_is_unscaled,
)
from pyfast._imaging.model import (
    Model,
    TotalVariation,
    Variation,
    scaled_weight,
    to_users,
)
from pyfast._imaging.weights import choose_weight
from pyfast._inputs import as_pixels
from pyfast._keywords import refuses_keywords
from pyfast._options import Acceleration, AutoFloat, Callback, Options, options_among
from pyfast._result import Result
from pyfast._run import Phase, Run, make_driver
from pyfast._threads import serial_blas
from pyfast._validation import check_flag
from pyfast.accelerators import Nesterov, Restart

# Fast AMA's proof needs rho ≤ 1/‖∇‖². On a quadratic the momentum is stable up to 4/3 of that, and
# the gap, not the proof, says when to stop.
LONG_STEP = 1.3
# A tuned run iterates in float32 if tol is no tighter than this, and the weight lies in this range
# of multiples of the image's spread. Rounding then stays far below the gap.
COARSE_TOL, COARSE_WEIGHTS = 1e-5, (1e-4, 10.0)
# AMA reads the user's own array if its size is within this factor of 1, and else a rescaled copy.
MODERATE = 1e8
# ADMM reaches a gap of 1e-3 in the time of about this many steps of Fast AMA, whatever the weight,
# and takes about twice as long for each further digit.
ADMM_COST, LONGEST_PATIENCE = 3000, 20_000


@refuses_keywords(
    eps="tol",
    max_num_iter="max_iter",
    n_iter_max="max_iter",
    multichannel="channel_axis",
)
def denoise_tv(
    image: ArrayLike,
    weight: AutoFloat = 0.1,
    *,
    sigma: float | None = None,
    noise: str = "gaussian",
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    joint_channels: bool = False,
    isotropic: bool = True,
    boundary: str = "reflect",
    observed: ArrayLike | None = None,
    preserve_range: bool = False,
    tol: float = 1e-3,
    max_iter: int | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    acceleration: Acceleration = "auto",
    rho: AutoFloat = "auto",
    relaxation: AutoFloat = "auto",
    verbose: bool = False,
    callback: Callback = None,
    return_result: bool = False,
) -> Any:
    """Remove noise from a signal, an image or a volume, and fill in what is missing.

    Minimises ½‖u − image‖² + weight·TV(u), the objective of scikit-image's
    ``denoise_tv_chambolle``. TV sums the lengths of the forward differences.

    Parameters
    ----------
    image : array_like with 1 to 4 dimensions, channels aside
        The masked entries of a masked array are missing.
    weight : float or "auto", default 0.1
        More is smoother. About the standard deviation of the noise is a good start. "auto" chooses
        the weight with the least estimated error, in at most ten solves.
    sigma : float, optional
        The standard deviation of the noise for ``weight="auto"``, after any scaling of integers.
        By default, ``estimate_noise(image)``.
    noise : {"gaussian", "poisson", "impulse"}
        "poisson", for photon counts f, replaces the first term by Σ u − f + f·log(f/u). "impulse",
        for dead or hot pixels, replaces it by ‖u − image‖₁, and a weight near 0.7 is a good start.
    spacing : float or sequence of float, optional
        The size of a voxel along each axis but the channels'. It divides that axis's differences.
    channel_axis : int, optional
        The axis that holds colours or other channels.
    joint_channels : bool, default False
        One length spans all the channels, so that they share their edges.
    isotropic : bool, default True
        One length spans all the directions. Otherwise each direction is summed apart.
    boundary : {"reflect", "periodic"}
        The difference across the edge is zero, or wraps round.
    observed : array_like of bool, optional
        True where there is data. Other pixels leave the first term, whatever they hold. It has the
        image's shape, with or without the channel axis.
    preserve_range : bool, default False
        Keep the values of 8- and 16-bit integers, which are otherwise scaled as in scikit-image.
    tol : float, default 1e-3
        Stop once the duality gap is at most this fraction of the objective.
    method : {"auto", "ama", "admm"}
        "auto" runs Fast AMA, and moves to ADMM if that will be sooner. Missing data, and noise
        that is not Gaussian, need ADMM.
    max_iter, time_limit, acceleration, rho, relaxation, verbose, callback
        The options of every solver.
    return_result : bool, default False

    Returns
    -------
    u : ndarray
        With the image's shape: float32 for float32, and otherwise float64.
    result : Result
        Only with ``return_result``. Its ``y`` is the multiplier of ∇u, directions first.

    Examples
    --------
    >>> from pyfast import denoise_tv
    >>> denoise_tv([0.0, 0.1, -0.1, 1.1, 0.9, 1.0], 0.3, tol=1e-10).round(3)
    array([0.1, 0.1, 0.1, 0.9, 0.9, 0.9])
    """
    options = options_among(locals(), ("ama", "admm"))
    return_result = check_flag(return_result, "return_result")
    run = Run("denoise_tv", options)
    image = as_pixels(image, "image")
    warn_if_sigma_is_unscaled(sigma, image, preserve_range)
    data, known, channels = read_image(image, channel_axis, preserve_range, observed)
    run.restore, noise = channels.restore, read_noise(noise, data)
    variation = read_variation(data, spacing, boundary, isotropic, joint_channels)
    _check_method(options, known, noise)

    def solve(run: Run, data: np.ndarray, weight: float) -> Result:
        tv, start = TotalVariation(variation, weight), None
        detailed = return_result or run.options.callback is not None or run.options.verbose
        if known is None and noise == "gaussian" and _begins_with_ama(run.options, variation):
            start = _run_ama(run, data, tv, detailed=detailed)
            if start is None:
                return run.conclude()
        fit = partial(
            identity_fit,
            observed=known,
            noise=noise,
            periodic=variation.periodic,
            centred=run.options.tuned,
        )
        Model(run, fit, data, tv, detailed=detailed).split_bregman(start)
        return run.conclude()

    with serial_blas:
        weight = choose_weight(weight, sigma, run, solve, data, variation, noise, known=known)
        return answer(solve(run, data, weight), weight, return_result)


def _check_method(options: Options, known: np.ndarray | None, noise: str) -> None:
    if options.method != "ama":
        return
    if known is not None:
        raise ValueError(
            "method='ama' needs data at every pixel, and observed leaves some out: use 'admm'."
        )
    if noise != "gaussian":
        raise ValueError(f"method='ama' needs Gaussian noise: use 'admm' for noise={noise!r}.")
    if options.relaxation != 1:
        raise ValueError("method='ama' takes no relaxation: use 'admm'.")


def _longest_proved_step(variation: Variation) -> float:
    """1/‖∇‖², in the core's units."""
    return 1 / (4 * sum(scale * scale for scale in variation.scales))


def _begins_with_ama(options: Options, variation: Variation) -> bool:
    longest = _longest_proved_step(variation) * variation.length * variation.length
    is_stable = options.rho is None or options.rho <= longest
    return options.method == "ama" or (
        options.tuned and is_stable and options.relaxation in (None, 1)
    )


def _run_ama(
    run: Run, data: np.ndarray, tv: TotalVariation, *, detailed: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Run a phase of AMA, and return the point that ADMM should go on from, if it should."""
    options, length = run.options, tv.variation.length
    lowest, highest, units = float(data.min()), float(data.max()), Units()
    if not 1 / MODERATE < (peak := max(highest, -lowest)) < MODERATE:
        units = Units(power_of_two(peak))
        data, lowest, highest = data / units.data, lowest / units.data, highest / units.data
    spread, weight = highest - lowest, scaled_weight(tv.weight / length, units.weight)
    is_coarse = (
        options.tuned
        and options.tol >= COARSE_TOL
        and COARSE_WEIGHTS[0] * spread < weight < COARSE_WEIGHTS[1] * spread
    )

    accelerator = options.accelerator_or(Nesterov())
    schedule, step, patience = "textbook", _longest_proved_step(tv.variation), math.inf
    if options.tuned:
        schedule = "stepwise" if isinstance(accelerator, Restart) else "batched"
        if isinstance(accelerator, Nesterov):
            schedule, step = "averaged", LONG_STEP * step
        if options.rho is None:
            patience = min(ADMM_COST * (1e-3 / max(options.tol, 1e-16)) ** 0.3, LONGEST_PATIENCE)

    problem = DenoisingAMA(
        data,
        tv.variation,
        weight,
        step if options.rho is None else options.rho / length / length,
        dtype=np.float32 if is_coarse else data.dtype,
        centre=lowest + spread / 2,
        spread=spread,
        schedule=schedule,
        tol=options.tol,
        patience=patience,
        objective_unit=units.objective,
        rho_unit=length * length,
    )
    problem.is_detailed = detailed
    restore = partial(to_users, units, data.dtype, [units.weight * length] * (data.ndim - 1))
    driver = make_driver(problem, options, accelerator, keep_last=True)
    status = run.advance(Phase(driver, "ama", accelerator, restore=restore(then=run.restore)))
    if status != "handover" or not run.remaining:
        return None
    return restore()(*problem.point())
