"""Split a clip into its background and its foreground with robust PCA.

The scene is a photograph under changing light. Two discs cross it, and a tenth of the pixels are
lost. Each frame is a row, so the background has low rank and the discs are sparse.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform

from pyfast import RobustPCA

N_FRAMES, SIZE = 60, 96

scene = transform.resize(data.camera(), (SIZE, SIZE))
rows, columns = np.mgrid[:SIZE, :SIZE] / SIZE
clip = np.empty((N_FRAMES, SIZE, SIZE))
for frame, time in zip(clip, np.linspace(0, 1, N_FRAMES), strict=True):
    frame[:] = scene * (0.8 + 0.2 * np.sin(6 * time) * columns)
    frame[np.hypot(rows - 0.75, columns - time) < 0.08] = 1
    frame[np.hypot(rows - time, columns - 0.9 + 0.3 * time) < 0.06] = 0
clip[np.random.default_rng(0).random(clip.shape) < 0.1] = np.nan

model = RobustPCA().fit(clip.reshape(N_FRAMES, -1))
print(model.result_)

parts = {
    "Clip (lost pixels in red)": clip,
    "Background": model.low_rank_.reshape(clip.shape),
    "Foreground": np.abs(model.sparse_).reshape(clip.shape),
}
shades = plt.get_cmap("gray").with_extremes(bad="firebrick")
figure, grid = plt.subplots(2, 3, figsize=(7, 4.9), layout="constrained")
for column, (title, frames) in zip(grid.T, parts.items(), strict=True):
    column[0].set_title(title)
    for axes, frame in zip(column, frames[[15, 35]], strict=True):
        axes.imshow(frame, cmap=shades, vmin=0, vmax=1, interpolation="nearest")
        axes.set_axis_off()
figure.savefig("background_subtraction.png", dpi=80)
