"""The operators of a reduced model that another program wrote."""

from pathlib import Path

from ..core.arrays import Array
from ..core.errors import CdromError
from .array_files import read_arrays


def read_operators(path: Path) -> dict[str, Array]:
    """Arrays by their names, in whichever group they lie. C, L and Q may be in lower case."""
    if (arrays := read_arrays(path)) is None:
        raise CdromError(f"{path} is not a .mat, .npz or HDF5 file of operators")
    operators = {}
    for place, array in arrays.items():
        name = place.split("/")[-1]
        operators[name.upper() if name in ("c", "l", "q") else name] = array
    return operators
