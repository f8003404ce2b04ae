"""Arrays whose gradients geomstats' autograd or PyTorch backend is tracing."""

from typing import Any

import geomstats.backend as gs
import numpy as np

from .containers import in_memory, is_a, is_traced


def values_of(data: Any) -> Any:
    """The values of any array, in numpy's float64."""
    return in_memory(data, "X")


def as_traced(data: Any) -> Any:
    """Any array in the backend's type and in float64, with its gradient if it has one."""
    if not is_traced(data):
        return gs.from_numpy(np.array(values_of(data)))
    if isinstance(data, list | tuple) or is_a(data, "autograd.builtins.SequenceBox"):
        return gs.stack(list(map(as_traced, data)))
    return data.cpu().double() if is_a(data, "torch.Tensor") else data * np.ones(())


class Untraceable(ValueError):
    """Traced input to a call that would cut its gradient. The argument is the cause."""

    def __str__(self) -> str:
        cure = "X.detach()" if gs.__name__.endswith("pytorch") else "autograd.tracer.getval(X)"
        return (
            f"The input is traced, but no gradient can flow through this call: {self.args[0]}. For "
            f"its values alone, detach the input: pass {cure}."
        )


def refuse_traced(data: Any, what: str) -> None:
    """Refuse input whose gradient a function would cut."""
    if is_traced(data):
        raise Untraceable(f"{what} works in numpy")
