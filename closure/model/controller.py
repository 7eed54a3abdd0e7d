"""A feedback law as users run it."""

from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.artefacts import Tree
from .law import Law
from .named_values import in_order


class Controller:
    """Made by `Model.controller`. Call it with the readings, once in every `interval`."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self._memory: Tree = {}

    @property
    def interval(self) -> float:
        return self._law.interval

    def __call__(self, sensors: ArrayLike) -> Array:
        """The inputs to reach by the next call, linearly from the last ones or from their rest."""
        readings = in_order(sensors, self._law.sensors.names, "sensor", 1)
        inputs, self._memory = self._law.step(readings, self._memory)
        return inputs[0]
