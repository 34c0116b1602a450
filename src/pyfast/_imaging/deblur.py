"""Deblurring, under total variation or under the ℓ₁ norm of wavelet coefficients."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._core import proximal_gradient
from pyfast._imaging.blur import Blur, blur_fit
from pyfast._imaging.inputs import (
    Channels,
    answer,
    is_periodic,
    is_scaled,
    read_blurred,
    read_bounds,
    read_noise,
    read_variation,
    warn_if_sigma_is_unscaled,
)
from pyfast._imaging.model import Model, TotalVariation, WaveletNorm
from pyfast._imaging.wavelets import filter_bank
from pyfast._imaging.weights import choose_weight
from pyfast._inputs import as_pixels
from pyfast._keywords import refuses_keywords
from pyfast._options import Acceleration, AutoFloat, Callback, options_among
from pyfast._result import Result
from pyfast._run import Run
from pyfast._threads import serial_blas
from pyfast._validation import check_flag, check_integer, check_number
from pyfast.accelerators import Nesterov

WAVELET_METHODS = ("admm", "symmetric_admm", "forward_backward", "alternating_linearization")

# Those of scikit-image's deconvolutions and of PyLops.
_refuses_peers_keywords = refuses_keywords(
    eps="tol",
    num_iter="max_iter",
    max_num_iter="max_iter",
    niter="max_iter",
    balance="weight",
    clip="Values are clipped only by the bounds of deblur_tv.",
)


@_refuses_peers_keywords
def deblur_tv(
    image: ArrayLike,
    psf: ArrayLike,
    weight: AutoFloat,
    *,
    sigma: float | None = None,
    noise: str = "gaussian",
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    joint_channels: bool = False,
    isotropic: bool = True,
    boundary: str = "reflect",
    smoothing: float = 0.0,
    bounds: tuple[float | None, float | None] | None = None,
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
    """Undo a known blur, keeping edges sharp.

    Minimises ½‖Ku − image‖² + weight·TV(u) + smoothing·‖∇u‖²/2 by split Bregman, where Ku is
    ``scipy.ndimage.convolve(u, psf)``.

    Parameters
    ----------
    image : array_like with 1, 2 or 3 dimensions, channels aside
    psf : array_like
        The kernel: of any shape, and used as given, not normalised.
    weight : float or "auto"
        More is smoother. A tenth of the standard deviation of the noise is a good start. "auto"
        chooses the weight with the least estimated error, in at most ten solves.
    noise : {"gaussian", "poisson", "impulse"}
        "poisson", for photon counts f, replaces the first term by Σ Ku − f + f·log(f/Ku). That
        keeps Ku from being negative, and ``bounds=(0, None)`` does so for u. "impulse" replaces it
        by ‖Ku − image‖₁.
    sigma, spacing, channel_axis, joint_channels, isotropic, preserve_range
        As in `denoise_tv`.
    boundary : {"reflect", "periodic"}
        For both the blur and the differences. "periodic" is SciPy's ``mode="wrap"``.
    smoothing : float, default 0
        Softens the flat patches that total variation leaves in gentle slopes.
    bounds : (lower, upper), optional
        Limits on every pixel, after any scaling of integers. Either may be None.
    tol : float, default 1e-3
        Stop once the duality gap is at most this fraction of the objective.
    method : {"auto", "admm"}
    max_iter, time_limit, acceleration, rho, relaxation, verbose, callback
        The options of every solver.
    return_result : bool, default False

    Returns
    -------
    u : ndarray
    result : Result
        Only with ``return_result``. Its ``y`` is the multiplier of ∇u, directions first.

    Examples
    --------
    >>> from pyfast import deblur_tv
    >>> deblur_tv([1.0, 1, 1.25, 1.75, 2, 2], [0.25, 0.5, 0.25], 1e-4).round(2)
    array([1., 1., 1., 2., 2., 2.])
    """
    options = options_among(locals(), ("admm",))
    return_result = check_flag(return_result, "return_result")
    run = Run("deblur_tv", options)
    image = as_pixels(image, "image")
    warn_if_sigma_is_unscaled(sigma, image, preserve_range)
    data, kernel, channels = read_blurred(image, psf, channel_axis, preserve_range)
    run.restore, noise = channels.restore, read_noise(noise, data)
    box = read_bounds(bounds, image_is_scaled=is_scaled(image, preserve_range))
    smoothing = check_number(smoothing, "smoothing", at_least=0)
    variation = read_variation(data, spacing, boundary, isotropic, joint_channels)
    blur = Blur(kernel, variation.periodic)
    if noise == "poisson" and not (kernel.sum() > 0 and box[1] > 0):
        raise ValueError(
            "noise='poisson' needs a positive intensity: psf must have a positive sum, and bounds "
            "must admit a positive value."
        )

    def solve(run: Run, data: np.ndarray, weight: float) -> Result:
        if noise != "gaussian" and not weight and not smoothing:
            raise ValueError(
                f"noise={noise!r} needs a positive weight or smoothing: without a penalty, no gap "
                "can prove a solution."
            )
        tv = TotalVariation(variation, weight, smoothing)
        fit = partial(blur_fit, blur=blur, noise=noise, box=box, centred=run.options.tuned)
        Model(run, fit, data, tv, detailed=return_result).split_bregman()
        return run.conclude()

    with serial_blas:
        weight = choose_weight(weight, sigma, run, solve, data, variation, noise, blur=blur)
        return answer(solve(run, data, weight), weight, return_result)


@_refuses_peers_keywords
def deblur_wavelet(
    image: ArrayLike,
    psf: ArrayLike,
    weight: AutoFloat,
    *,
    sigma: float | None = None,
    wavelet: Any = "haar",
    levels: int = 4,
    channel_axis: int | None = None,
    boundary: str = "reflect",
    huber: float = 0.0,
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
    """Undo a known blur, with few wavelet coefficients.

    Minimises ½‖KWx − image‖² + weight·‖x‖₁ and returns Wx, where W is an orthonormal wavelet basis
    and K is the blur of `deblur_tv`.

    Parameters
    ----------
    image, psf, weight, sigma, channel_axis, boundary, preserve_range
        As in `deblur_tv`.
    wavelet : str or pywt.Wavelet, default "haar"
        Any orthogonal wavelet, periodised. All but "haar" and "db1" to "db8" need PyWavelets.
    levels : int, default 4
        Any size of image is allowed: the last of an odd number of samples joins the averages.
    huber : float, default 0
        Replaces weight·‖x‖₁ by its smoothing, the largest ⟨x, y⟩ − huber·‖y‖²/2 over ‖y‖∞ ≤ weight.
    tol : float, default 1e-3
        Stop once the duality gap is at most this fraction of the objective.
    method : {"auto", "admm", "symmetric_admm", "forward_backward", "alternating_linearization"}
        The named ones are SALSA, SADAL, ISTA, and ALM (ALM-S without ``huber``). With
        ``acceleration="nesterov"`` the last two are FISTA and FALM (FALM-S).
    max_iter, time_limit, acceleration, rho, relaxation, verbose, callback
        The options of every solver.
    return_result : bool, default False

    Returns
    -------
    u : ndarray
    result : Result
        Only with ``return_result``. Its ``x`` is the image; ``y`` has one entry a coefficient.

    Examples
    --------
    >>> from pyfast import deblur_wavelet
    >>> deblur_wavelet([1.0, 1.25, 1.75, 2], [0.25, 0.5, 0.25], 1e-4).round(2)
    array([1., 1., 2., 2.])
    """
    options = options_among(locals(), WAVELET_METHODS)
    return_result = check_flag(return_result, "return_result")
    run = Run("deblur_wavelet", options)
    image = as_pixels(image, "image")
    warn_if_sigma_is_unscaled(sigma, image, preserve_range)
    data, kernel, channels = read_blurred(image, psf, channel_axis, preserve_range)
    run.restore, blur = (
        partial(_restore_coefficients, channels),
        Blur(kernel, is_periodic(boundary)),
    )
    bank, levels = filter_bank(wavelet), check_integer(levels, "levels", at_least=0)
    huber = check_number(huber, "huber", at_least=0)
    if options.method not in ("auto", "admm") and options.relaxation != 1:
        raise ValueError(f"method={method!r} takes no relaxation: use 'admm'.")

    def solve(run: Run, data: np.ndarray, weight: float) -> Result:
        wavelets = WaveletNorm(bank, levels, weight, huber)
        fit = partial(blur_fit, blur=blur)
        model = Model(run, fit, data, None, wavelets, detailed=return_result)
        _run_wavelet_method(model, is_smooth=huber > 0)
        return run.conclude()

    with serial_blas:
        weight = choose_weight(weight, sigma, run, solve, data, blur=blur)
        return answer(solve(run, data, weight), weight, return_result)


def _run_wavelet_method(model: Model, *, is_smooth: bool) -> None:
    name, accelerator = model.run.options.method, model.run.options.accelerator_or(None)
    if name in ("auto", "admm"):
        model.split_bregman()
    elif name == "symmetric_admm":
        # Updating the multiplier after both half-steps is over-relaxation by 2.
        model.split_bregman(method=name, relaxation=2.0)
    elif name == "forward_backward":
        model.linearize(name, proximal_gradient.ForwardBackward, accelerator)
    elif is_smooth:
        model.linearize(name, proximal_gradient.AlternatingLinearization, accelerator)
    elif isinstance(accelerator, Nesterov):  # FALM-S has momenta of its own.
        model.linearize(name, proximal_gradient.FastSkipping, None)
    else:
        model.linearize(name, proximal_gradient.Skipping, accelerator)


def _restore_coefficients(
    channels: Channels, x: np.ndarray, y: np.ndarray | None
) -> tuple[Any, Any]:
    return channels.restore(x, None if y is None else y[0])
