"""Reconstruct a simulated 8-coil scan from its raw k-space, with no coil maps given."""

import matplotlib.pyplot as plt
import numpy as np
from numpy.fft import fft2, fftshift, ifft2, ifftshift
from skimage import data

from pyfast import estimate_sensitivities, reconstruct_mri

# The scanner: a ring of coils, noise, and every fourth line of k-space with all of its centre.
body, axes = data.shepp_logan_phantom()[::2, ::2], (1, 2)
y, x = np.mgrid[-1:1:200j, -1:1:200j]
coils = 1 / (x + 1j * y - 1.5 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None])
coils /= np.linalg.norm(coils, axis=0)
noise = np.random.default_rng(0).normal(0, 0.003, (*coils.shape, 2)) @ [1, 1j]
mask = np.zeros(body.shape, dtype=bool)
mask[:, ::4] = mask[:, 88:112] = True
kspace = mask * (fftshift(fft2(ifftshift(coils * body, axes), norm="ortho"), axes) + noise)

maps = estimate_sensitivities(kspace, mask)  # Or pass sensitivities="auto" below.
image, result = reconstruct_mri(kspace, mask, 2e-3, sensitivities=maps, return_result=True)
print(result)

zero_filled = fftshift(ifft2(ifftshift(kspace, axes), norm="ortho"), axes)
pictures = {
    f"Sampled: {mask.mean():.0%}": mask,
    "Four of the coil maps": np.block([[maps[0], maps[2]], [maps[4], maps[6]]]),
    "Zero-filled": np.linalg.norm(zero_filled, axis=0),
    "reconstruct_mri": image,
}
figure, panels = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(abs(picture), cmap="gray", vmin=0, vmax=0.7)
    panel.set_title(title)
    panel.axis("off")
figure.savefig("raw_scan.png", dpi=85)
