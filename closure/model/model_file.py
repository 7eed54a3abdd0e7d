"""Read and write model.h5, which holds everything that a trained model needs.

The networks act on the scaled coordinates x = (a - centre) / scale and the scaled memory m = lambda
y. The encoder E is given [x, mu]. The correction R is given [m, x, mu], or [m, mu] if `sees_state`
is false, and returns its part of dx/dt. In mu, the trained range of each parameter is mapped to
[-1, 1], on a log scale unless `model/galerkin` lists it as `signed`. (2) The inputs follow, on a
linear scale that maps `model/input_range` to [-1, 1]. `model/input_rest` holds their values in the
uncontrolled flow. The networks of `outputs` and `decoders` are also given their rates of change.

The groups follow. A mark (2) or (3) gives the format version that added an entry.

- `model`: `centre`, `scale`, `rates`, `parameter_range` (2, parameters), `step`, `spacing`,
  `integrator`, `activation`, `identity`, `sees_state` and `history_tolerance`. (3) A closure from
  `fit` may have `needed_history`, the duration of history that it needs.
- `model` of a linear model with a memory (2): also `exponents`, `shapes`, `offset`, `window` and
  `noise`, which alone define the equations in `linear.py`.
- `model` of a model of latent variables (3): besides the scales and ranges, only `frequency`,
  `inputs`, `trusted_radius`, `powers`, `coefficients`, `readout_powers`, `readout`, `feedthrough`,
  a `safeguard` that acts on the memory, and an `encoder` with `lag`, `lengths`, `gains` and
  `biases`, as in `latent.py`.
- `model/galerkin`: the entries of a `rom` file. They act on the unscaled a.
- `model/encoder/<i>`, `model/corrector/<i>`: the `weight` (outputs, inputs) and `bias` of each
  layer of E and R. The last layer has no activation.
- `model/safeguard`: the radii `trusted` and `certified`, in units of x, and the rate `decay`.
- `outputs`: the `names` of the forces, probes and sensors, and their `weights` on the features in
  `readout.py`. (2) The result of a `network` of [x, m, mu] with SiLU activations is added. It may
  have no layers.
- `decoders/<name>` (2): a field's `mean` and `modes`. `weights` and `network` are as in `outputs`,
  and give the amplitudes of those modes. The decoded velocity is added to that from `basis`.
- `error_bars` (3), as in `error_bars.py`. It is absent if there was no validation data.
- `statistics` (3), as in `error_statistics.py`.
- `trust` (2): the curves of `error_curves.py`, which version 2 has in place of those two groups.
- `basis`: `mean`, `modes`, and `mesh` or `points`. (2) A model from snapshots also has
  `components`, `weights`, `grid`, and `time_unit` if the source states one. It is empty for a model
  from a table.
- `estimator` (2), if there are sensors: `sensors` holds their `names`, `centre`, `scale` and the
  filters' `rates`. `weights` and `network` are as in `estimator.py`. Its own error bars are in (3)
  `calibration`, or in version 2 in `trust`.
- `law` (2), if a controller lowered the cost in the solver: `sensors`, `interval`, `limits`,
  `rest`, `gain` and `network`, as in `feedback.py`.
- `names`, `skill` (2): the attributes of `Model` with those names.
- `record`: the training's `losses` and `validations`, the `iteration` that was kept, the `device`
  (2), and the `closure` and `training` settings with all defaults filled in. (3) A family has
  `error_at_new_points`, the median relative error of the coordinates on its validation runs.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self, cast

from ...core import artefacts
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...rom.basis import Basis
from .dynamics import Dynamics
from .error_bars import ErrorBars
from .error_curves import ErrorCurves
from .error_statistics import ErrorStatistics
from .estimator import Estimator
from .feedback import FeedbackController
from .fields import Decoder, Fields
from .latent import LatentDynamics
from .linear import LinearDynamics
from .neural import NeuralDynamics
from .outputs import Outputs


@dataclass(frozen=True)
class ModelFile:
    """Hold the content of model.h5.

    The file stores `error_curves` in the group `trust`, and `controller` in the group `law`.
    """

    dynamics: Dynamics
    outputs: Outputs = field(default_factory=Outputs)
    fields: Fields | None = None
    error_bars: ErrorBars | None = None
    """This is None if the model had no validation data, or if the file has format 1 or 2."""
    record: Tree = field(default_factory=dict)
    """The loss curves of the training, and its settings with all defaults filled in."""
    settings: Tree = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    """The names of the coordinates, if they were given any."""
    skill: Tree = field(default_factory=dict)
    """The validation errors and the verdict of `fit`."""
    estimator: Estimator | None = None
    controller: FeedbackController | None = None
    statistics: ErrorStatistics | None = None
    """What the filter needs. A file of format 1 or 2 has none."""
    error_curves: ErrorCurves | None = None
    """The error bars of a file of format 2."""

    @cached_property
    def filter_statistics(self) -> ErrorStatistics:
        """Return the measured statistics, or assumed ones if the model has none."""
        return self.statistics or ErrorStatistics.assumed(self.dynamics, self.fields)

    def at(self, parameters: Array) -> Self:
        """Return the model with the filter's typical states at the given parameters."""
        if not (self.statistics and self.statistics.parameters.size):
            return self
        return replace(self, statistics=self.statistics.at(self.dynamics, parameters))

    def fields_at(self, parameters: Array) -> Fields:
        """Return the fields on the shape for the parameters, which are first in any conditions."""
        return self.require_fields().at(dict(zip(self.dynamics.parameter_names, parameters)))

    @property
    def has_error_bars(self) -> bool:
        """Return whether the model's forecasts have an expected error."""
        return bool(self.error_bars or self.error_curves)

    @property
    def neural_dynamics(self) -> NeuralDynamics:
        """Return the dynamics of a model built from a flow, which always has Galerkin terms."""
        return cast(NeuralDynamics, self.dynamics)

    @property
    def decoders(self) -> dict[str, Decoder]:
        """The decoder of each field that has one."""
        return self.fields.decoders if self.fields else {}

    def require_fields(self) -> Fields:
        """Return the fields, or raise an error for the user if the model was fitted to a table."""
        if self.fields is None:
            raise CdromError("this model was not built from a mesh, so it has no fields")
        return self.fields

    def require_estimator(self) -> Estimator:
        """Return the state estimator, or raise an error for the user if there are no sensors."""
        if self.estimator is None:
            raise CdromError("the model has no sensors: build it from a case with flow.sensors")
        return self.estimator

    def write(self, path: Path) -> None:
        """Write the model to an HDF5 file."""
        tree = {
            "model": self.dynamics.to_tree(),
            "basis": self.fields.basis.to_tree() if self.fields else {},
            "decoders": {name: each.to_tree() for name, each in self.decoders.items()},
            "outputs": self.outputs.to_tree(),
            "error_bars": self.error_bars and self.error_bars.to_tree(),
            "statistics": self.statistics and asdict(self.statistics),
            "trust": self.error_curves and self.error_curves.to_tree(),
            "record": self.record,
            "names": self.names,
            "skill": self.skill,
            "estimator": self.estimator and self.estimator.to_tree(),
            "law": self.controller and self.controller.to_tree(),
        }
        artefacts.write(path, "model", tree, self.settings)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a model file of the current format or of an earlier one."""
        with artefacts.opened(path, "model") as file:
            tree = artefacts.get(file, artefacts.STAMP)
            stored = tree.get("decoders", {})
            decoders = {name: Decoder.from_tree(each) for name, each in stored.items()}
            other = LinearDynamics if "exponents" in tree["model"] else NeuralDynamics
            kind = LatentDynamics if "readout" in tree["model"] else other
            return cls(
                kind.from_tree(tree["model"]),
                Outputs.from_tree(tree["outputs"]),
                Fields(Basis.from_tree(tree["basis"]), decoders) if tree["basis"] else None,
                ErrorBars.from_tree(tree["error_bars"]) if "error_bars" in tree else None,
                tree["record"],
                json.loads(file.attrs["settings"]),
                tree.get("names", []),
                tree.get("skill", {}),
                Estimator.from_tree(tree["estimator"]) if "estimator" in tree else None,
                FeedbackController.from_tree(tree["law"]) if "law" in tree else None,
                ErrorStatistics(**tree["statistics"]) if "statistics" in tree else None,
                ErrorCurves.from_tree(tree["trust"]) if "trust" in tree else None,
            )
