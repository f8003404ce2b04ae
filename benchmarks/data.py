"""Real data for the experiments: from the user's files, or else from installed packages."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from geomstats.datasets.utils import load_cells
from PIL import Image

_IMAGE_ENDINGS = {".png", ".gif", ".bmp", ".pgm", ".jpg", ".jpeg", ".tif", ".tiff"}


def _grey_images(folder: Path) -> list[Any]:
    paths = sorted(p for p in folder.iterdir() if p.suffix.lower() in _IMAGE_ENDINGS)
    if not paths:
        raise SystemExit(f"{folder} holds no images ({', '.join(sorted(_IMAGE_ENDINGS))}).")
    return [np.asarray(Image.open(path).convert("L")) for path in paths]


def silhouettes(folder: Path | None) -> list[Any]:
    if folder is None:
        return load_cells()[0][:100]
    return [image < 128 for image in _grey_images(folder)]


def textures(folder: Path | None) -> list[Any]:
    if folder is not None:
        return _grey_images(folder)
    from skimage import data

    images = np.array([data.brick(), data.grass(), data.gravel()])
    return list(images.reshape(3, 4, 128, 4, 128).swapaxes(2, 3).reshape(-1, 128, 128))


def embedding(path: Path) -> Any:
    """Points of the Poincaré ball, from a .npy file or word2vec text."""
    if path.suffix == ".npy":
        return np.load(path)
    return np.array([line.split()[1:] for line in path.read_text().splitlines()[1:]], dtype=float)


def compositions(path: Path) -> Any:
    """Roots of proportions, from a tab-separated table with one column of counts per sample."""
    counts = pd.read_csv(path, sep="\t", index_col=0).to_numpy(dtype=float).T
    return np.sqrt(counts / counts.sum(axis=1, keepdims=True))
