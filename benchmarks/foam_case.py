"""Run the wake of a body in OpenFOAM.

It uses pimpleFoam with two outer correctors, which make it second order in time. icoFoam is only
first order, so it costs more at this accuracy.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from scipy.interpolate import griddata

from cdrom.analysis.signals import frequency
from cdrom.core.arrays import Array

from .foam_meshes import FoamMesh, foam_list

_SCHEMES = """
ddtSchemes { default backward; }
gradSchemes { default Gauss linear; }
divSchemes { default Gauss linear; div(phi,U) Gauss cubic; }
laplacianSchemes { default Gauss linear corrected; }
interpolationSchemes { default linear; }
snGradSchemes { default corrected; }
"""
_SOLUTION = """
solvers {
    p { solver GAMG; smoother DIC; tolerance 1e-3; relTol 0.1; }
    pFinal { $p; relTol 0; }
    "U.*" { solver smoothSolver; smoother symGaussSeidel; tolerance 1e-4; relTol 0; }
}
PIMPLE { nOuterCorrectors 2; nCorrectors 2; nNonOrthogonalCorrectors 0; }
"""
_VELOCITY_BOUNDARIES = """
boundaryField {
    inlet { type fixedValue; value uniform (1 0 0); } outlet { type zeroGradient; }
    sides { type slip; } body { type noSlip; } planes { type empty; }
}
"""
_PRESSURE = """
dimensions [0 2 -2 0 0 0 0];
internalField uniform 0;
boundaryField {
    "(inlet|sides|body)" { type zeroGradient; }
    outlet { type fixedValue; value uniform 0; } planes { type empty; }
}
"""


def require_openfoam() -> None:
    """Exit if OpenFOAM is not installed."""
    if not shutil.which("pimpleFoam"):
        sys.exit("this part needs OpenFOAM: sudo apt-get install openfoam")


class FoamCase:
    """An OpenFOAM case, whose initial field is interpolated from the `velocity` at `points`."""

    def __init__(
        self, folder: Path, mesh: FoamMesh, viscosity: float, points: Array, velocity: Array
    ) -> None:
        self._folder, dimension = folder, points.shape[1]
        self._write("system/fvSchemes", _SCHEMES)
        self._write("system/fvSolution", _SOLUTION)
        self._write("constant/transportProperties", f"transportModel Newtonian; nu {viscosity};")
        self._write("constant/turbulenceProperties", "simulationType laminar;")
        self._set_times(0, 1, mesh.safe_rate, 1)
        for program, settings in mesh.programs.items():
            self._write(f"system/{program}Dict", settings)
            self._call(program, *["-overwrite"] * (program != "blockMesh"))
        self._call("renumberMesh", "-overwrite", "-constant")
        self.centres = self._reader().read()["internalMesh"].cell_centers().points[:, :dimension]
        start = griddata(points, velocity, self.centres, fill_value=0)
        values = foam_list([foam_list([*each, 0][:3]) for each in start])
        field = f"dimensions [0 1 -1 0 0 0 0]; internalField nonuniform List<vector> {values};"
        self._write("0/U", field + _VELOCITY_BOUNDARIES, "volVectorField")
        self._write("0/p", _PRESSURE, "volScalarField")
        self._call("pimpleFoam")  # short steps smooth the initial field for all later runs

    def strouhal(self, rate: int) -> float:
        """Return the Strouhal number with `rate` steps per time unit, or NaN after a blow-up.

        It is that of the cross-flow velocity in the wake, in the last 30 of 45 time units.
        """
        self._set_times(1, 45, rate, 0.5)
        try:
            self._call("pimpleFoam")
        except subprocess.CalledProcessError:
            return np.nan
        probe = 3 * np.eye(self.centres.shape[1])[0]
        reader, cell = self._reader(), np.linalg.norm(self.centres - probe, axis=1).argmin()
        signal = []
        for time in reader.time_values[-60:]:
            reader.set_active_time_value(time)
            signal.append(reader.read()["internalMesh"].cell_data["U"][cell, 1])
        return frequency(np.arange(len(signal)) / 2, np.array(signal))

    def seconds_per_time_unit(self, rate: int, duration: int) -> float:
        """Time the second half of a run that writes nothing, by OpenFOAM's own clock."""
        self._set_times(1, duration, rate, 2 * duration)
        clock = re.findall(r"ExecutionTime = ([\d.]+)", self._call("pimpleFoam"))
        return (float(clock[-1]) - float(clock[len(clock) // 2 - 1])) / (duration / 2)

    def _set_times(self, start: int, duration: int, rate: int, spacing: float) -> None:
        self._write(
            "system/controlDict",
            f"startFrom startTime; startTime {start}; stopAt endTime; endTime {start + duration}; "
            f"deltaT {1 / rate}; writeControl runTime; writeInterval {spacing}; "
            "writeFormat binary; runTimeModifiable false;",
        )

    def _write(self, name: str, text: str, kind: str = "dictionary") -> None:
        path = self._folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}"
        path.write_text(f"{header}\n{text}\n")

    def _call(self, *command: str) -> str:
        environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}
        return subprocess.run(
            command, cwd=self._folder, env=environment, check=True, capture_output=True, text=True
        ).stdout

    def _reader(self) -> Any:
        (self._folder / "case.foam").touch()
        reader = pyvista.OpenFOAMReader(self._folder / "case.foam")
        reader.cell_to_point_creation = False
        return reader
