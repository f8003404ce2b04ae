"""Run the code that an error message prints, so that its text cannot drift from what works."""

import re

import numpy as np
import pandas
import pytest
import scipy.linalg
import sklearn.preprocessing
from geomstats.geometry.pre_shape import PreShapeSpace
from scipy.spatial.transform import Rotation

from geomstats_ccm import PGA

NAMES = {"np": np, "pandas": pandas, "scipy": scipy, "sklearn": sklearn}
NAMES |= {"Rotation": Rotation, "PreShapeSpace": PreShapeSpace}


def message_of(space, X):
    with pytest.raises(ValueError) as caught:
        PGA(space, 2).fit(X)
    return str(caught.value)


def followed(message, X, *steps, **names):
    """The data after any conversion that a message asks for, and then after some of its code.

    The steps must stand in the message, and the last gives the new X. By default that is the last
    code that the message says to pass.
    """
    passed = re.findall(
        r"[Pp]ass ((?:np\.|X|[0-9(]|scipy|Rotation|data).*?)\.(?: [A-Z]|$)", message
    )
    *statements, result = steps or passed[-1:]
    assert all(step in message for step in steps), message
    names = NAMES | names | {"X": X}
    for line in [*re.findall(r"first convert it: (.*?)\.(?: |$)", message), *statements]:
        exec(line, names)
    return eval(result, names)
