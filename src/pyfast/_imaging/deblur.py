"""Deblurring, under total variation or under the ℓ₁ norm of wavelet coefficients."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pyfast._imaging.blur import blur_fit
from pyfast._imaging.bregman import SplitBregman
from pyfast._imaging.inputs import answer, is_periodic, read_bounds, read_image, read_psf
from pyfast._imaging.linearization import (
    AlternatingLinearization,
    FastWithSkipping,
    ForwardBackward,
)
from pyfast._imaging.objectives import Objective, Pixels
from pyfast._imaging.penalties import TotalVariation, WaveletNorm
from pyfast._imaging.precision import split_bregman
from pyfast._imaging.splitting import MAX_ITER, Splitting
from pyfast._imaging.wavelets import make_wavelets
from pyfast._options import Acceleration, AutoFloat, Callback, Options, options_among
from pyfast._run import Run
from pyfast._validation import check_flag, check_number, refuse_masked
from pyfast.accelerators import Nesterov

WAVELET_METHODS = ("admm", "symmetric_admm", "forward_backward", "alternating_linearization")


def deblur_tv(
    image: ArrayLike,
    psf: ArrayLike,
    weight: float,
    *,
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
        The kernel: of any shape no larger than the image, and used as given, not normalised.
    weight : float
        More is smoother. A tenth of the standard deviation of the noise is a good start.
    channel_axis, joint_channels, isotropic, preserve_range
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
    refuse_masked(image, "image")
    data, _, channels = read_image(image, channel_axis, preserve_range)
    kernel, periodic = read_psf(psf, data.shape[1:]), is_periodic(boundary)
    limits = read_bounds(bounds)
    penalty = TotalVariation(
        data.shape,
        check_number(weight, "weight", at_least=0),
        check_number(smoothing, "smoothing", at_least=0),
        periodic=periodic,
        members=len(data) if check_flag(joint_channels, "joint_channels") else 1,
        isotropic=check_flag(isotropic, "isotropic"),
    )
    run = Run("deblur_tv", options, max_iter=MAX_ITER, restore=channels.restore)
    pixels = None if limits is None else Pixels(*limits)
    objective = Objective(blur_fit(data, kernel, periodic), penalty, pixels)
    return answer(split_bregman(run, objective), return_result)


def deblur_wavelet(
    image: ArrayLike,
    psf: ArrayLike,
    weight: float,
    *,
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
    image, psf, channel_axis, boundary, preserve_range
        As in `deblur_tv`.
    weight : float
    wavelet : str or pywt.Wavelet, default "haar"
        Any other orthogonal wavelet needs PyWavelets, and is periodised.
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
    refuse_masked(image, "image")
    data, _, channels = read_image(image, channel_axis, preserve_range)
    kernel, periodic = read_psf(psf, data.shape[1:]), is_periodic(boundary)
    penalty = WaveletNorm(
        data.shape,
        make_wavelets(wavelet, levels, data.shape[1:]),
        check_number(weight, "weight", at_least=0),
        check_number(huber, "huber", at_least=0),
    )
    method = "admm" if options.tuned else options.method
    if method != "admm" and options.relaxation != 1:
        raise ValueError(f"method={method!r} takes no relaxation: use 'admm'.")
    run = Run("deblur_wavelet", options, max_iter=MAX_ITER, restore=channels.restore)
    objective = Objective(blur_fit(data, kernel, periodic), penalty)
    if method == "admm":
        return answer(split_bregman(run, objective), return_result)
    splitting = _wavelet_splitting(method, objective, penalty, options)
    return answer(splitting.solve(run, method), return_result)


def _wavelet_splitting(
    method: str, objective: Objective, penalty: WaveletNorm, options: Options
) -> Splitting:
    if method == "symmetric_admm":
        # Updating the multiplier after both half-steps is over-relaxation by 2.
        return SplitBregman(objective, replace(options, relaxation=2.0))
    if method == "forward_backward":
        return ForwardBackward(objective, penalty, options)
    if isinstance(options.acceleration, Nesterov) and not penalty.huber:
        return FastWithSkipping(objective, penalty, options)
    return AlternatingLinearization(objective, penalty, options)
