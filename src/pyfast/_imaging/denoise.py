"""Total-variation denoising and inpainting."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._core.problems.imaging.ama import DenoisingAMA
from pyfast._imaging.bases import basis_for
from pyfast._imaging.bregman import SplitBregman
from pyfast._imaging.inputs import answer, is_periodic, read_image
from pyfast._imaging.objectives import Denoising
from pyfast._imaging.penalties import TotalVariation
from pyfast._imaging.splitting import MAX_ITER
from pyfast._options import Acceleration, AutoFloat, Callback, Options, options_among
from pyfast._result import Result
from pyfast._run import Run, make_driver
from pyfast._validation import check_flag, check_number
from pyfast.accelerators import Nesterov, Restart

# Fast AMA's proof needs rho ≤ 1/‖∇‖². On a quadratic the momentum is stable up to 4/3 of that, and
# the gap, not the proof, says when to stop.
LONG_STEP = 1.3
# A tuned run iterates in float32 if tol is no tighter than this, and the weight lies in this range
# of multiples of the image's spread. Rounding then stays far below the gap.
COARSE_TOL, COARSE_WEIGHTS, COARSE_SPREADS = 1e-5, (1e-4, 10.0), (1e-20, 1e20)
# ADMM reaches a gap of 1e-3 in the time of about this many steps of Fast AMA, whatever the weight,
# and takes about twice as long for each further digit.
ADMM_COST, LONGEST_PATIENCE = 3000, 20_000


def denoise_tv(
    image: ArrayLike,
    weight: float = 0.1,
    *,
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
    image : array_like with 1, 2 or 3 dimensions, channels aside
        The masked entries of a masked array are missing.
    weight : float, default 0.1
        More is smoother. About the standard deviation of the noise is a good start.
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
        "auto" runs Fast AMA, and moves to ADMM if that will be sooner. Missing data needs ADMM.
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
    weight = check_number(weight, "weight", at_least=0)
    return_result = check_flag(return_result, "return_result")
    data, known, channels = read_image(image, channel_axis, preserve_range, observed)
    norm: dict[str, Any] = {
        "members": len(data) if check_flag(joint_channels, "joint_channels") else 1,
        "isotropic": check_flag(isotropic, "isotropic"),
        "periodic": is_periodic(boundary),
    }
    run = Run("denoise_tv", options, max_iter=MAX_ITER, restore=channels.restore)

    warm_start = None
    if _begins_with_ama(options, data.ndim - 1, known is None):
        outcome = _run_ama(run, data, weight, norm, return_result)
        if isinstance(outcome, Result):
            return answer(outcome, return_result)
        warm_start = outcome
    penalty = TotalVariation(data.shape, weight, **norm)
    objective = Denoising(basis_for(data, norm["periodic"]), data, known, penalty)
    return answer(SplitBregman(objective, options, warm_start).solve(run, "admm"), return_result)


def _begins_with_ama(options: Options, ndim: int, complete: bool) -> bool:
    relaxed = options.relaxation not in (None, 1)
    if options.method == "ama":
        if not complete:
            raise ValueError(
                "method='ama' needs data at every pixel, and observed leaves some out: use 'admm'."
            )
        if relaxed:
            raise ValueError("method='ama' takes no relaxation: use 'admm'.")
        return True
    stable = options.rho is None or options.rho <= 1 / (4 * ndim)
    return options.tuned and complete and stable and not relaxed


def _run_ama(
    run: Run, data: np.ndarray, weight: float, norm: dict[str, Any], wants_multiplier: bool
) -> Result | tuple[np.ndarray, np.ndarray]:
    """The result, or the point that ADMM should go on from."""
    options, tuned = run.options, run.options.tuned
    accelerator = options.accelerator_or(Nesterov())
    fast = tuned and isinstance(accelerator, Nesterov)
    lowest, highest = float(data.min()), float(data.max())
    spread = highest - lowest
    coarse = (
        tuned
        and data.dtype == np.float64
        and options.tol >= COARSE_TOL
        and COARSE_SPREADS[0] < spread < COARSE_SPREADS[1]
        and COARSE_WEIGHTS[0] < weight / spread < COARSE_WEIGHTS[1]
    )
    patience = math.inf
    if tuned and options.rho is None:
        patience = min(ADMM_COST * (1e-3 / max(options.tol, 1e-16)) ** 0.3, LONGEST_PATIENCE)

    problem = DenoisingAMA(
        data,
        weight,
        options.rho or (LONG_STEP if fast else 1) / (4 * (data.ndim - 1)),
        **norm,
        centre=lowest + spread / 2,
        spread=spread,
        coarse=coarse,
        average=fast,
        tuned=tuned,
        batched=tuned and not isinstance(accelerator, Restart),
        keep_best=tuned or options.tol > 0,
        tol=options.tol,
        patience=patience,
    )
    driver = make_driver(problem, options, accelerator, keep_last=True)
    if run.drive(driver) == "handover" and run.remaining:
        return problem.solution()
    problem.wants_multiplier = wants_multiplier
    return run.result(driver, method="ama", accelerator=accelerator)
