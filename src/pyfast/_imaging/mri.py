"""Compressed-sensing reconstruction of magnetic resonance images."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._imaging.fits import Fit
from pyfast._imaging.inputs import Channels, answer, read_known, read_spacing
from pyfast._imaging.kspace import coil_fit, kspace_fit
from pyfast._imaging.model import Model, TotalVariation, Variation, WaveletNorm
from pyfast._imaging.sensitivities import espirit, looks_uncentred
from pyfast._imaging.wavelets import filter_bank
from pyfast._keywords import refuses_keywords
from pyfast._options import Acceleration, AutoFloat, Callback, options_among
from pyfast._run import Run
from pyfast._threads import serial_blas
from pyfast._validation import as_array, check_choice, check_flag, check_integer, check_number
from pyfast._warnings import warn


@refuses_keywords(  # Those of SigPy.
    mps="sensitivities",
    lamda="Use weight for total variation, or wavelet_weight.",
    weights="mask",
    wave_name="wavelet",
    show_pbar="verbose",
)
def reconstruct_mri(
    kspace: ArrayLike,
    mask: ArrayLike,
    weight: float,
    *,
    sensitivities: ArrayLike | None = None,
    coil_axis: int | None = None,
    unseen: str = "auto",
    wavelet_weight: float = 0.0,
    wavelet: Any = "db4",
    levels: int = 4,
    spacing: ArrayLike | None = None,
    smoothing: float = 0.0,
    real: bool = False,
    isotropic: bool = True,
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
    """Reconstruct an image or a volume from part of its k-space.

    Minimises ½‖mask·(Fu − kspace)‖² + weight·TV(u) + smoothing·‖∇u‖²/2 + wavelet_weight·‖Wᵀu‖₁ by
    split Bregman, with periodic differences. Fu is ``fftshift(fftn(ifftshift(u), norm="ortho"))``.

    Parameters
    ----------
    kspace : array_like with 1, 2 or 3 dimensions, coils aside
        Centred, on a Cartesian grid. Entries outside the mask are ignored, whatever they hold.
    mask : array_like of bool
        True where k-space was sampled. It broadcasts to the shape of ``kspace``, with or without
        the coil axis. If it lacks the centre and there are no wavelets, nothing fixes the image's
        mean, and that is set to zero.
    weight : float
        With 0 and a ``wavelet_weight``, the penalty is wavelets alone.
    sensitivities : array_like or "auto", optional
        One map a coil, with the shape of ``kspace``. Each coil then sees F(map·u). Maps may be zero
        outside the body. "auto" takes them from `estimate_sensitivities`.
    coil_axis : int, optional
        The axis that holds the coils; the first by default if there are ``sensitivities``. Without
        them, each coil is reconstructed alone and the images are combined by root sum of squares.
    unseen : {"auto", "zero", "free"}
        Pixels where every map is zero are held at zero, or are left for the penalty to fill in.
        ``"auto"`` holds them under wavelets alone, which would fill them with a bright background.
    wavelet_weight : float, default 0
        Multiplies the sum of the moduli of the image's wavelet coefficients.
    wavelet, levels : default "db4" and 4
        As in `deblur_wavelet`.
    spacing : float or sequence of float, optional
        As in `denoise_tv`.
    smoothing : float, default 0
    real : bool, default False
        Seek a real image.
    isotropic : bool, default True
        One length spans all the directions. Otherwise TV sums the moduli of the differences.
    tol : float, default 1e-3
        Stop once the duality gap is at most this fraction of the objective.
    method : {"auto", "admm"}
    max_iter, time_limit, acceleration, rho, relaxation, verbose, callback
        The options of every solver.
    return_result : bool, default False

    Returns
    -------
    u : ndarray
        Complex, unless it is ``real`` or a root sum of squares. Single precision stays single.
    result : Result
        Only with ``return_result``. For coils reconstructed alone, its objective is their sum. Its
        ``y`` has the multiplier of each direction of ∇u, and then any of the wavelets.

    Examples
    --------
    >>> import numpy as np
    >>> from pyfast import reconstruct_mri
    >>> u = np.repeat([1.0, 2.0], 4)
    >>> kspace = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(u), norm="ortho"))
    >>> mask = np.array([0, 0, 0, 1, 1, 1, 1, 0], dtype=bool)
    >>> reconstruct_mri(kspace, mask, 1e-4, real=True, tol=1e-6).round(2)
    array([1., 1., 1., 1., 2., 2., 2., 2.])
    """
    options = options_among(locals(), ("admm",))
    return_result, real = check_flag(return_result, "return_result"), check_flag(real, "real")
    if mask is None:
        raise TypeError("mask must be an array that is True where k-space was sampled, got None.")
    if sensitivities is not None and coil_axis is None:
        coil_axis = 0
    run = Run("reconstruct_mri", options)
    data, sampled, coils = read_known(
        kspace, "kspace", mask, "mask", coil_axis, "coil_axis", allow_complex=True
    )
    data = data.astype(np.result_type(data.dtype, np.complex64), copy=False)
    members, ndim = 1 if real else 2, data.ndim - 1
    weight = check_number(weight, "weight", at_least=0)
    tv = TotalVariation(
        Variation(
            read_spacing(spacing, ndim),
            periodic=True,
            isotropic=check_flag(isotropic, "isotropic"),
            members=members,
        ),
        weight,
        check_number(smoothing, "smoothing", at_least=0),
    )
    wavelets = WaveletNorm(
        filter_bank(wavelet),
        check_integer(levels, "levels", at_least=0),
        check_number(wavelet_weight, "wavelet_weight", at_least=0),
        members=members,
    )
    has_tv = tv.weight > 0 or tv.smoothing > 0 or not wavelets.weight
    if check_choice(unseen, "unseen", ("auto", "zero", "free")) == "auto":
        unseen = "free" if has_tv else "zero"
    # The estimate of the maps refuses such data itself.
    if not isinstance(sensitivities, str) and looks_uncentred(data):
        warn(
            "kspace has its peak at an edge, so it looks uncentred. The zero frequency must be in "
            "the middle: apply np.fft.fftshift to kspace and to mask."
        )

    with serial_blas:
        flags = np.ones(data.shape, bool) if sampled is None else sampled
        estimated = None
        if isinstance(sensitivities, str):
            check_choice(sensitivities, "sensitivities", ("auto",))
            estimated = espirit(data, sampled, monitor=run.monitor)

        def make_fit(data: np.ndarray) -> Fit:
            if sensitivities is None:
                return kspace_fit(data, flags, real=real)
            if estimated is None:
                maps = _read_maps(sensitivities, kspace, data.dtype, coils)
            else:
                maps = estimated.astype(data.dtype, copy=False)
            fit = coil_fit(data, flags, maps, real=real, differences=has_tv)
            if unseen == "zero" and not (seen := maps.any(axis=0)).all():
                fit.unseen = np.asarray(~seen)
            return fit

        images = coils if sensitivities is None else Channels(None)
        run.restore = partial(_restore, images, real=real, absent_directions=0 if has_tv else ndim)
        penalties = tv if has_tv else None, wavelets if wavelets.weight else None
        Model(run, make_fit, data, *penalties, detailed=return_result).split_bregman()
        return answer(run.conclude(), weight, return_result)


def _read_maps(sensitivities: Any, kspace: Any, dtype: np.dtype, coils: Channels) -> np.ndarray:
    maps = as_array(sensitivities, "sensitivities", dtype=dtype, allow_complex=True)
    if maps.shape != np.shape(kspace):
        raise ValueError(
            f"sensitivities must have the shape of kspace, {np.shape(kspace)}, got {maps.shape}."
        )
    if not maps.any():
        raise ValueError("sensitivities are all zero, so no coil sees the image.")
    return coils.first(maps)


def _restore(
    coils: Channels, x: np.ndarray, y: np.ndarray | None, *, real: bool, absent_directions: int
) -> tuple[Any, Any]:
    if y is not None:
        y = np.concatenate([np.zeros((absent_directions, *x.shape), y.dtype), y])
    if not real:
        x, y = _join_parts(x), None if y is None else np.stack([_join_parts(part) for part in y])
    x, y = coils.restore(x, y)
    return x if coils.axis is None else np.hypot.reduce(abs(x), axis=coils.axis), y


def _join_parts(u: np.ndarray) -> np.ndarray:
    """Complex images from channels that alternate between real and imaginary parts."""
    joined = np.empty((len(u) // 2, *u.shape[1:]), np.result_type(u.dtype, np.complex64))
    joined.real, joined.imag = u[0::2], u[1::2]
    return joined
