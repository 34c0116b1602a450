"""Denoise a photograph and fill in missing pixels; compare the methods' convergence."""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from pyfast import denoise_tv

rng = np.random.default_rng(0)
clean = data.astronaut()[20:276, 100:356] / 255
noisy = clean + 0.1 * rng.standard_normal(clean.shape)
denoised = denoise_tv(noisy, 0.15, channel_axis=-1, joint_channels=True)

observed = rng.random(clean.shape[:2]) < 0.3
filled = denoise_tv(clean, 0.01, channel_axis=-1, joint_channels=True, observed=observed, tol=1e-2)

pairs = {
    "denoise.png": {"Noisy": noisy, "denoise_tv": denoised},
    "inpaint.png": {"30% of the pixels": clean * observed[..., None], "Filled in": filled},
}
for file, pictures in pairs.items():
    figure, panels = plt.subplots(1, 2, figsize=(6, 3.25), layout="constrained")
    for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
        panel.imshow(picture.clip(0, 1))
        panel.set_title(title)
        panel.axis("off")
    figure.savefig(file, dpi=90)

methods = {
    "AMA": {"method": "ama"},
    "Fast AMA": {"method": "ama", "acceleration": "nesterov"},
    "ADMM": {"method": "admm"},
    "auto": {},
}
figure, axes = plt.subplots(layout="constrained")
for name, options in methods.items():
    _, result = denoise_tv(noisy[::2, ::2, 1], 0.1, return_result=True, **options)
    axes.loglog(result.history.n_iter, result.history.error, ".-", label=name)
    print(f"{name}: {result}")
axes.set(xlabel="iteration", ylabel="relative duality gap")
axes.legend()
figure.savefig("denoise_convergence.png")
