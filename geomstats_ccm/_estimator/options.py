"""Checks of the estimators' arguments."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._spaces.contract import DistanceGradient, Space


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not any(isinstance(value, str | int | np.bool_) and value == choice for choice in choices):
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    if not is_integer(value) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")
    if value > most:
        raise ValueError(f"{name} may be at most {most:,}, not {value:,}. Ask for fewer.")


def check_number(name: str, value: Any, below: float = np.inf, positive: bool = False) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < below or (positive and value == 0):
        interval = f"{'(' if positive else '['}0, {below})"
        raise ValueError(f"{name} must be a number in {interval}, not {value!r}.")


def check_n_components(value: Any, dim: int, n_rows: int, name: str = "n_components") -> None:
    if isinstance(value, str) and value == "mle":
        if n_rows < dim:
            raise ValueError(
                f"{name}='mle' needs at least as many rows as dimensions ({dim}), but X has "
                f"{n_rows}. Give a number or a fraction."
            )
    elif is_integer(value):
        if not 1 <= value <= min(dim, n_rows):
            raise ValueError(
                f"{name}={value} must be between 1 and {min(dim, n_rows)}: the space has "
                f"dimension {dim}, and X has n_samples={n_rows}."
            )
    elif value is not None and not (isinstance(value, Real) and 0 < float(value) < 1):
        raise ValueError(
            f"{name} must be an integer, a fraction of the variance strictly between 0 and "
            f"1, 'mle' or None, not {value!r}."
        )


def sampling_offset(random_state: Any) -> float:
    """The number in [0, 1) from which a fit takes all its random choices; 0 for None."""
    if random_state is None:
        return 0.0
    if not isinstance(random_state, np.random.Generator):
        random_state = check_random_state(random_state)
    return float(random_state.random())


def generator_of(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return np.random.default_rng(random_state)


def unsupported(space: Space, user: str, lack: str = "") -> ValueError:
    """The error of an estimator that needs constant curvature, which names those that do not."""
    others = (
        "OptimizedPGA or LinearizedPGA" if isinstance(space, DistanceGradient) else "LinearizedPGA"
    )
    return ValueError(
        f"Unsupported space: the curvature of {space.name} is not constant, or not known to be, "
        f"and {user} needs that{lack}. Use {others}."
    )
