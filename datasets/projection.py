"""Project the whole fields in a file on the residual modes of remainder.h5."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ..closure.trajectory import Frames
from ..core import artefacts, parallel
from ..core.arrays import Array
from ..core.errors import CdromError
from ..meshes.quadrature import pressure_mass_matrix
from .case_basis import CaseBasis
from .frames import frames_in
from .residuals import Residuals

log = logging.getLogger(__name__)

# This many values are read at a time.
_BLOCK_VALUES = 2**22
_SPLINE_DEGREE = 7
# A warning is given if interpolation between frames has a larger relative error than this.
_INTERPOLATION_TOLERANCE = 0.02


class Projection:
    """Projects the whole fields in the files of a case on its residual modes."""

    def __init__(self, basis: CaseBasis, residuals: Residuals) -> None:
        pressure = pressure_mass_matrix(basis.mesh)
        self._masses = {"velocity": basis.space.inner_product, "pressure": pressure}
        self._fields, self._run_modes = residuals.fields, residuals.run_modes
        self._model_modes = np.vstack([basis.modes[: basis.rank], self._run_modes])
        self.mirror = residuals.mirror

    def run_coordinates(self, path: Path) -> Array:
        """Return the coordinates on the run modes, (samples, runs, run modes).

        A file of runs has fields only at its frames, so the coordinates are interpolated between
        those.
        """
        with artefacts.opened(path, None) as file:
            if not len(self._run_modes):
                return np.empty((*file["values"].shape[:2], 0))
            times, (samples, fields) = file["times"][...], frames_in(file)
            if file.attrs["kind"] == "snapshots":
                values = self._project(file["values"], "velocity", self._model_modes)[0]
                _check_interpolation(times, samples, values, "rom.run_modes")
                return values[..., -len(self._run_modes) :]
            if not fields:
                raise CdromError(f"{path} holds no fields, which rom.run_modes needs: delete it")
            values = self._project(fields["velocity"], "velocity", self._run_modes)[0]
        return _spline(times[samples], values, times)

    def image_coordinates(self, path: Path) -> Array | None:
        """Return the coordinates of the mirror images of runs, (samples, runs, rank).

        The result is None if the file holds no fields.
        """
        with artefacts.opened(path, "runs") as file:
            times, (samples, fields) = file["times"][...], frames_in(file, self.mirror)
            if not fields:
                return None
            settled = len(self._model_modes) - len(self._run_modes)
            _check_interpolation(times, samples, file["values"][..., :settled], "runs.mirror")
            values = self._project(fields["velocity"], "velocity", self._model_modes)[0]
        return _spline(times[samples], values, times)

    def frames(self, path: Path, measured: bool, images: bool = False) -> list[Frames]:
        """Return the coefficients of the fields on the decoders' modes, for each run of a file.

        With `measured`, also compute the squared norm of the part that no mode holds, which is
        slow.
        """
        coefficients, missed = {}, {}
        with artefacts.opened(path, None) as file:
            samples, fields = frames_in(file, self.mirror if images else None)
            runs = file["values"].shape[1]
            for name in fields.keys() & self._fields.keys():
                known = self._model_modes if name == "velocity" else self._fields[name].modes[:0]
                modes = np.vstack([known, self._fields[name].modes])
                values, squares = self._project(fields[name], name, modes, measured)
                coefficients[name] = values[..., len(known) :]
                if measured:
                    missed[name] = np.maximum(squares - np.sum(values**2, axis=2), 0)
        return [
            Frames(
                samples,
                {name: values[:, run] for name, values in coefficients.items()},
                {name: values[:, run] for name, values in missed.items()},
                (path, run),
            )
            for run in range(runs)
        ]

    def _project(
        self, source: Any, name: str, modes: Array, measured: bool = False
    ) -> tuple[Array, Array]:
        """Return the coordinates of a field minus its mean and, if `measured`, its squared norm."""
        count, runs, size = source.shape
        mass, mean = self._masses[name], self._fields[name].mean
        projector = mass @ modes.T
        values, squares = np.empty((count, runs, len(modes))), np.zeros((count, runs))
        for rows in parallel.blocks(range(count), max(_BLOCK_VALUES // (runs * size), 1)):
            block = (source[rows] - mean).reshape(-1, size)
            values[rows] = (block @ projector).reshape(values[rows].shape)
            if measured:
                squares[rows] = np.sum(block.T * (mass @ block.T), axis=0).reshape(-1, runs)
        return values, squares


def _spline(times: Array, values: Array, at: Array) -> Array:
    """Interpolate values, (frames, runs, modes), in time."""
    found = make_interp_spline(times, values, min(_SPLINE_DEGREE, len(times) - 1))(at)
    if len(times) <= _SPLINE_DEGREE + 1:
        return found
    # Near its ends this spline misses by about 0.013 times the eighth difference, which is large
    # for a fast mode. One whose even derivatives vanish there misses by 0.04 times the second.
    rough, curved = (np.linalg.norm(np.diff(values, n, axis=0), axis=(0, 1)) for n in (8, 2))
    if (is_fast := rough > 3 * curved).any():
        fast = values[..., is_fast]
        ends = [(order, np.zeros(fast.shape[1:])) for order in (2, 4, 6)]
        found[..., is_fast] = make_interp_spline(times, fast, _SPLINE_DEGREE, bc_type=(ends, ends))(
            at
        )
    return found


def _check_interpolation(times: Array, samples: Array, known: Array, setting: str) -> None:
    """Warn if the spline is inaccurate for coordinates that are known at every sample."""
    miss = _spline(times[samples], known[samples], times) - known
    if (share := np.linalg.norm(miss) / np.linalg.norm(known)) > _INTERPOLATION_TOLERANCE:
        log.warning(
            "the modes move too fast for the fields that the runs keep, so the coordinates that "
            "%s takes from them are off by %.0f %%: lower snapshots.field_spacing",
            *(setting, 100 * share),
        )
