"""Compressed-sensing reconstruction of magnetic resonance images."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfast._imaging.bases import join_parts
from pyfast._imaging.inputs import Channels, answer, read_known
from pyfast._imaging.kspace import kspace_fit
from pyfast._imaging.objectives import Objective
from pyfast._imaging.penalties import TotalVariation
from pyfast._imaging.precision import split_bregman
from pyfast._imaging.splitting import MAX_ITER
from pyfast._options import Acceleration, AutoFloat, Callback, options_among
from pyfast._run import Run
from pyfast._validation import as_array, check_flag, check_number


def reconstruct_mri(
    kspace: ArrayLike,
    mask: ArrayLike,
    weight: float,
    *,
    sensitivities: ArrayLike | None = None,
    coil_axis: int | None = None,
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

    Minimises ½‖mask·(Fu − kspace)‖² + weight·TV(u) + smoothing·‖∇u‖²/2 by split Bregman, with
    periodic differences. Fu is ``fftshift(fftn(ifftshift(u), norm="ortho"))``.

    Parameters
    ----------
    kspace : array_like with 1, 2 or 3 dimensions, coils aside
        Centred, on a Cartesian grid. Entries outside the mask are ignored, whatever they hold.
    mask : array_like of bool
        True where k-space was sampled. It has the shape of ``kspace``, with or without the coil
        axis. If it lacks the centre, nothing fixes the image's mean, and that is set to zero.
    weight : float
    sensitivities : array_like, optional
        One map a coil, with the shape of ``kspace``. Each coil then sees F(map·u).
    coil_axis : int, optional
        The axis that holds the coils; the first by default if there are ``sensitivities``. Without
        them, each coil is reconstructed alone and the images are combined by root sum of squares.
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
        Only with ``return_result``. For coils reconstructed alone, its objective is their sum.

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
    data, sampled, coils = read_known(
        kspace, "kspace", mask, "mask", coil_axis, "coil_axis", allow_complex=True
    )
    data = data.astype(np.result_type(data.dtype, np.complex64), copy=False)
    maps = None if sensitivities is None else _read_maps(sensitivities, kspace, data.dtype, coils)
    members = 1 if real else 2
    penalty = TotalVariation(
        (members * (len(data) if maps is None else 1), *data.shape[1:]),
        check_number(weight, "weight", at_least=0),
        check_number(smoothing, "smoothing", at_least=0),
        periodic=True,
        members=members,
        isotropic=check_flag(isotropic, "isotropic"),
    )
    restore = partial(_restore, coils if maps is None else Channels(None), real)
    run = Run("reconstruct_mri", options, max_iter=MAX_ITER, restore=restore)
    fit = kspace_fit(data, np.ones(data.shape, bool) if sampled is None else sampled, maps, real)
    return answer(split_bregman(run, Objective(fit, penalty)), return_result)


def _read_maps(sensitivities: Any, kspace: Any, dtype: np.dtype, coils: Channels) -> np.ndarray:
    maps = as_array(sensitivities, "sensitivities", dtype=dtype, allow_complex=True)
    if maps.shape != np.shape(kspace):
        raise ValueError(
            f"sensitivities must have the shape of kspace, {np.shape(kspace)}, got {maps.shape}."
        )
    if not maps.any():
        raise ValueError("sensitivities are all zero, so no coil sees the image.")
    return coils.first(maps)


def _restore(coils: Channels, real: bool, x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    if not real:
        x, y = join_parts(x), np.stack([join_parts(direction) for direction in y])
    x, y = coils.restore(x, y)
    return x if coils.axis is None else np.hypot.reduce(abs(x), axis=coils.axis), y
