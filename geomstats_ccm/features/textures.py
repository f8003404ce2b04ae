"""Grey images as SPD matrices."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._data.containers import to_backend
from .._data.tracing import refuse_traced
from .._estimator.options import check_number
from .._estimator.persistence import PlainPickle
from .._geometry.matrices import Array
from ._base import finite_samples


class CovarianceDescriptor(PlainPickle, TransformerMixin, BaseEstimator):
    """The paper's 5 × 5 texture descriptor of each grey image.

    It is the mean of ``F @ F.T`` over the interior pixels, for ``F = (I, |Ix|, |Iy|, |Ixx|,
    |Iyy|)`` by central differences. The paper sums this over blocks, which differs by a constant
    factor. Grey values are used as they are, so give all images one range.

    Parameters
    ----------
    ridge : float, default=1e-6
        This share of the mean diagonal entry is added to the diagonal, so that the result is SPD.

    Attributes
    ----------
    n_samples_ : int
        The number of training images.

    Examples
    --------
    >>> images = np.random.default_rng(0).random((3, 16, 16))
    >>> tuple(CovarianceDescriptor().fit_transform(images).shape)
    (3, 5, 5)
    """

    def __init__(self, ridge: float = 1e-6) -> None:
        self.ridge = ridge

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the images, from which nothing is learnt.

        Parameters
        ----------
        X : list of array-like of shape (height, width)
            Grey images, of any sizes from 3 × 3.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_number("ridge", self.ridge, positive=True)
        self.n_samples_ = len(_images(X))
        return self

    def transform(self, X: Any) -> Any:
        """Give the images' descriptors.

        Parameters
        ----------
        X : list of array-like of shape (height, width)
            Grey images, of any sizes from 3 × 3.

        Returns
        -------
        array of shape (n_samples, 5, 5)
            Positive definite matrices.
        """
        refuse_traced(X, "CovarianceDescriptor")
        check_is_fitted(self)
        return to_backend(np.array([_descriptor(image, self.ridge) for image in _images(X)]))


def _images(X: Any) -> list[Array]:
    images = [image for _, image in finite_samples(X, "a grey image")]
    for index, image in enumerate(images):
        if min(image.shape) < 3:
            raise ValueError(f"Sample {index} has shape {image.shape}; derivatives need 3 × 3.")
    return images


def _descriptor(image: Array, ridge: float) -> Array:
    centre, left, right = image[1:-1, 1:-1], image[1:-1, :-2], image[1:-1, 2:]
    up, down = image[:-2, 1:-1], image[2:, 1:-1]
    slopes = (right - left) / 2, (down - up) / 2, left + right - 2 * centre, up + down - 2 * centre
    features = np.stack([centre, *np.abs(slopes)]).reshape(5, -1)
    moments = features @ features.T / centre.size
    return moments + ridge * (np.trace(moments) / 5 or 1.0) * np.eye(5)
