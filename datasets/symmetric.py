"""Decide whether the mirror images of a case's runs can be used as further training data."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.formulas import Vector
from ..rom.mirror import Mirror
from ..rom.symmetry import find_mirror, holds_images, with_inputs, with_sensors
from ..solvers.constraints import Constraints
from ..solvers.inputs import Input
from ..solvers.sensors import Sensor
from .case_basis import CaseBasis

log = logging.getLogger(__name__)


def usable_mirror(
    basis: CaseBasis,
    constraints: Constraints,
    body_force: Vector,
    inputs: Mapping[str, Input],
    sensors: Mapping[str, Sensor],
    axes: Array,
    base_flows: Sequence[Array],
) -> Mirror | None:
    """Return the mirror if both the set-up and the settled flow are symmetric, and else None."""
    mirror = find_mirror(basis.mesh, constraints, body_force, basis.mean, axes)
    if mirror and inputs:
        mirror = with_inputs(mirror, constraints, inputs, basis.actuation.liftings)
    if mirror is None:
        log.info("no mirror images: the set-up is not symmetric about its middle line")
        return None
    rank, product = basis.pod_rank, basis.space.inner_product
    deviations = np.vstack([record.settled[:, :rank] for record in basis.records]).std(axis=0)
    if not holds_images(mirror, product, basis.mean, basis.modes[:rank], deviations):
        log.info("no mirror images: the set-up is symmetric, but the settled flow is not")
        return None
    log.info("the set-up is symmetric, so the mirror images of the runs are trained on too")
    mirror = with_sensors(mirror, sensors)
    if len(base_flows) != 1:
        return mirror
    return replace(mirror, offset=base_flows[0] - mirror.image("velocity", base_flows[0]))
