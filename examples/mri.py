"""Reconstruct the Shepp–Logan phantom from a fifth of its k-space."""

import matplotlib.pyplot as plt
import numpy as np
from numpy.fft import fft2, fftshift, ifft2, ifftshift
from skimage import data

from pyfast import reconstruct_mri

phantom = data.shepp_logan_phantom()[::2, ::2]
radius = np.hypot(*np.mgrid[-1:1:200j, -1:1:200j])
mask = np.random.default_rng(0).random(phantom.shape) < 0.15 + np.exp(-15 * radius**2)
kspace = mask * fftshift(fft2(ifftshift(phantom), norm="ortho"))

image, result = reconstruct_mri(kspace, mask, 1e-3, return_result=True)
print(result)

pictures = {
    f"Sampled: {mask.mean():.0%}": mask,
    "Zero-filled": abs(fftshift(ifft2(ifftshift(kspace), norm="ortho"))),
    "reconstruct_mri": abs(image),
}
figure, (*panels, axes) = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=1)
    panel.set_title(title)
    panel.axis("off")
axes.semilogy(result.history.n_iter, result.history.error, ".-")
axes.set(xlabel="iteration", ylabel="relative duality gap")
figure.savefig("mri.png")
