"""Restore a blurred, noisy photograph with no weight given."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from skimage import data

from pyfast import deblur_tv, estimate_noise

clean = data.camera()[50:250, 130:330] / 255
psf = np.ones((5, 5)) / 25
seen = np.random.default_rng(0).normal(ndimage.convolve(clean, psf), 0.02)

restored, result = deblur_tv(seen, psf, "auto", return_result=True)
print(f"The noise is about {estimate_noise(seen):.3f}, and the weight {result.weight:.2g}.")

pictures = {
    "Blurred and noisy": seen,
    "A tenth of the weight": deblur_tv(seen, psf, result.weight / 10),
    'weight="auto"': restored,
    "Ten times the weight": deblur_tv(seen, psf, result.weight * 10),
}
figure, panels = plt.subplots(1, 4, figsize=(10, 3.25), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=1)
    panel.set_title(f"{title}\n{-10 * np.log10(np.mean((picture - clean) ** 2)):.1f} dB")
    panel.axis("off")
figure.savefig("restore.png", dpi=85)
