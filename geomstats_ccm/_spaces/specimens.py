"""Specimens whose landmarks are faulty: mirror images, and landmarks that are missing or astray.

Distances here are the sines of Kendall's, to a median shape, as multiples of their median. In five
real sets of landmarks no specimen lay beyond 2.4 times the median. Mirror images lay at 5 to 6
times, and specimens with a placeholder at 13 to 19.
"""

import numpy as np

from .._geometry.matrices import Array
from .._geometry.procrustes import aligned, pre_shapes
from .._reporting import listed

_SOUND = 2.5  # a cause is named only if undoing it brings a specimen this near
_FAR = 3.5  # beyond this, a mirror image or a placeholder is reported
_VERY_FAR = 6.0  # and beyond this any other landmark, since one may also vary most by nature
_CONCENTRATED = 0.2  # at a larger median distance, shapes vary too much for any to stand out
_ROUNDING = 1e-6  # a smaller median distance means that most specimens are the same
_N_LOOKED_AT = 200  # specimens that give the median shape
_LEAST_SPECIMENS = 8
_MOST_ASTRAY = 0.25  # of the landmarks


def _distances(shapes: Array, reference: Array) -> tuple[Array, Array]:
    """The distances from pre-shapes to one, and those from their mirror images."""
    products = shapes.mT @ reference
    values = np.linalg.svdvals(products)
    others, last = values[:, :-1].sum(axis=1), values[:, -1] * np.sign(np.linalg.det(products))
    own, mirrored = np.sqrt(np.maximum(1 - np.array([others + last, others - last]) ** 2, 0))
    return own, mirrored


def _mirrored(shapes: Array) -> Array:
    return shapes * np.r_[-1, np.ones(shapes.shape[-1] - 1)]


def _placeholders(landmarks: Array) -> Array:
    """Which landmarks have equal coordinates that are not positive, such as (-1, -1)."""
    return (np.ptp(landmarks, axis=-1) == 0) & (landmarks[..., 0] <= 0)


class SpecimenJudge:
    """The usual shape and spread of some specimens, by which all are then judged."""

    def __init__(self, sample: Array) -> None:
        sample = sample[:: len(sample) // _N_LOOKED_AT + 1]
        is_whole = ~_placeholders(sample).any(axis=1)
        shapes = pre_shapes(sample[is_whole] if is_whole.sum() >= _LEAST_SPECIMENS else sample)
        self.reference = shapes[0]
        for _ in range(2):  # the first specimen may be faulty itself
            own, mirrored = _distances(shapes, self.reference)
            flips = mirrored < own
            flips = ~flips if flips.mean() > 0.5 else flips  # the majority sets the handedness
            turned = np.where(flips[:, None, None], _mirrored(shapes), shapes)
            start = turned[np.minimum(own, mirrored).argsort()[len(own) // 4]]
            self.reference = pre_shapes(np.median(aligned(turned, start), axis=0)[None])[0]
        self.usual = float(np.median(np.minimum(*_distances(shapes, self.reference))))
        self.can_judge = len(shapes) >= _LEAST_SPECIMENS and _ROUNDING < self.usual < _CONCENTRATED

    def __call__(self, points: Array) -> dict[int, str]:
        """The likely fault of each faulty row."""
        if not self.can_judge:
            return {}
        own, mirrored = (
            each / self.usual for each in _distances(pre_shapes(points), self.reference)
        )
        causes = {}
        for row in np.flatnonzero(own > _FAR):
            if mirrored[row] < min(_FAR, own[row] / 2):
                causes[row] = "a mirror image"
            elif cause := self._stray_landmarks(points[row], own[row] > _VERY_FAR):
                causes[row] = cause
        return causes

    def _stray_landmarks(self, landmarks: Array, is_very_far: bool) -> str:
        """Words for the few landmarks without which a specimen is sound; or nothing."""
        is_out = _placeholders(landmarks)
        for _ in range(int(_MOST_ASTRAY * len(landmarks)) + 1):
            kept = np.flatnonzero(~is_out)
            if len(kept) <= landmarks.shape[1] + 1 or not np.ptp(landmarks[kept], axis=0).any():
                return ""
            shape, reference = pre_shapes(np.array([landmarks[kept], self.reference[kept]]))
            size = np.linalg.norm(self.reference[kept] - self.reference[kept].mean(axis=0))
            if (
                is_out.any()
                and size * min(_distances(shape[None], reference)) < _SOUND * self.usual
            ):
                out = np.flatnonzero(is_out)
                is_marked = _placeholders(landmarks[out]).all()
                value = f"({', '.join(f'{each:g}' for each in landmarks[out[0]])})"
                fault = f"missing, and written as {value}" if is_marked else "out of place"
                return f"{listed(out, len(out), 'landmark')} {fault}"
            if not is_very_far:
                return ""
            turned = aligned(reference[None], shape)[0]
            offsets = shape - turned * np.vdot(turned, shape)
            is_out[kept[np.linalg.norm(offsets, axis=1).argmax()]] = True
        return ""
