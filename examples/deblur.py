"""Deblur a photograph under total variation and under wavelet sparsity."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from skimage import data

from pyfast import deblur_tv, deblur_wavelet

clean = data.camera()[60:316, 130:386] / 255
psf = np.ones((9, 9)) / 81
blurred = ndimage.convolve(clean, psf) + np.random.default_rng(0).normal(0, 0.005, clean.shape)

results = {
    "deblur_tv": deblur_tv(blurred, psf, 3e-4, bounds=(0, 1), return_result=True)[1],
    "deblur_wavelet": deblur_wavelet(blurred, psf, 5e-4, return_result=True)[1],
}

figure, (*panels, axes) = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
pictures = {"Blurred": blurred} | {name: result.x for name, result in results.items()}
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=1)
    panel.set_title(f"{title}: {-10 * np.log10(np.mean((picture - clean) ** 2)):.1f} dB")
    panel.axis("off")
for name, result in results.items():
    axes.semilogy(result.history.n_iter, result.history.error, ".-", label=name)
    print(f"{name}: {result}")
axes.set(xlabel="iteration", ylabel="relative duality gap")
axes.legend()
figure.savefig("deblur.png")
