"""Solvers for image restoration."""

from pyfast._imaging.deblur import deblur_tv, deblur_wavelet
from pyfast._imaging.denoise import denoise_tv
from pyfast._imaging.mri import reconstruct_mri

__all__ = ["deblur_tv", "deblur_wavelet", "denoise_tv", "reconstruct_mri"]
