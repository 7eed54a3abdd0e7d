"""Describe meshes of the built-in cylinder and sphere for the meshers of OpenFOAM."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

# These lines separate the blocks. The central block is a ring of four around the cylinder.
_X, _Y = (-5, -0.8, 0.8, 15), (-5, -0.8, 0.8, 5)
# Each column and row has a number of cells, relative to `quarter`, and a grading.
_COLUMNS = (0.45, 1 / 14), (1, 1), (1.6, 16)
_ROWS = (0.5, 1 / 12), (1, 1), (0.5, 12)
_RING = 0.3, 2

# The cells are halved five times at the wall, four in the near wake, and three in the far wake.
_REFINEMENT = """
castellatedMesh true; snap true; addLayers false; mergeTolerance 1e-6;
geometry {
    body { type searchableSphere; centre (0 0 0); radius 0.5; }
    near { type searchableBox; min (-0.7 -0.8 -1); max (2.5 0.8 0.8); }
    far { type searchableBox; min (-1 -1.3 -1); max (6 1.3 1.3); }
}
castellatedMeshControls {
    maxLocalCells 10000000; maxGlobalCells 10000000; minRefinementCells 0; nCellsBetweenLevels 2;
    features (); resolveFeatureAngle 30; allowFreeStandingZoneFaces false;
    locationInMesh (-3.01 0.02 1.03);
    refinementSurfaces { body { level (5 5); } }
    refinementRegions {
        body { mode distance; levels ((0.1 5)); }
        near { mode inside; levels ((1 4)); }
        far { mode inside; levels ((1 3)); }
    }
}
snapControls { nSmoothPatch 3; tolerance 2; nSolveIter 30; nRelaxIter 5; }
addLayersControls { relativeSizes true; layers {} }
meshQualityControls {
    maxNonOrtho 65; maxBoundarySkewness 20; maxInternalSkewness 4; maxConcave 80; minVol 1e-13;
    minTetQuality 1e-15; minArea -1; minTwist 0.02; minDeterminant 0.001; minFaceWeight 0.05;
    minVolRatio 0.01; minTriangleTwist -1; nSmoothScale 4; errorReduction 0.75;
}
"""


@dataclass(frozen=True)
class FoamMesh:
    """A mesh with the boundaries inlet, outlet, sides and body."""

    programs: dict[str, str]
    """The programs that make it, each with the text of its settings."""
    safe_rate: int
    """A number of steps per time unit that is stable even from a rough start."""


def cylinder(quarter: int) -> FoamMesh:
    """Return graded blocks of quadrilaterals, with `quarter` cells along a quarter of the wall."""
    return FoamMesh({"blockMesh": _blocks(quarter)}, 4 * quarter)


def sphere(fineness: int) -> FoamMesh:
    """Return refined cubes that are fitted to the half sphere. The largest are 3 / `fineness`."""
    corners = [(x, y, z) for z in (0, 6) for x, y in ((-6, -6), (15, -6), (15, 6), (-6, 6))]
    box = (
        f"vertices {foam_list(list(map(foam_list, corners)))}; "
        f"blocks (hex (0 1 2 3 4 5 6 7) ({7 * fineness} {4 * fineness} {2 * fineness}) "
        "simpleGrading (1 1 1)); defaultPatch { name sides; type patch; } boundary ("
        "inlet { type patch; faces ((0 4 7 3)); } outlet { type patch; faces ((1 2 6 5)); });"
    )
    return FoamMesh({"blockMesh": box, "snappyHexMesh": _REFINEMENT}, 15 * fineness)


def _blocks(quarter: int) -> str:
    """Return the text of blockMeshDict.

    Vertex 4 j + i is at (_X[i], _Y[j]), and 16 to 19 are on the cylinder. Add 20 for the upper
    plane.
    """
    angles = np.radians([225, 315, 45, 135])
    corners = [(x, y) for y in _Y for x in _X] + [(np.cos(a) / 2, np.sin(a) / 2) for a in angles]

    def block(base: list[int], first: tuple[float, float], second: tuple[float, float]) -> str:
        cells = [round(quarter * first[0]), round(quarter * second[0]), 1]
        vertices = base + [each + 20 for each in base]
        return (
            f"hex {foam_list(vertices)} {foam_list(cells)} simpleGrading ({first[1]} {second[1]} 1)"
        )

    def patch(name: str, kind: str, *paths: list[int]) -> str:
        faces = [foam_list([a, b, b + 20, a + 20]) for path in paths for a, b in pairwise(path)]
        return f"{name} {{ type {kind}; faces {foam_list(faces)}; }}"

    blocks, arcs = [], []
    for i, j in product(range(3), repeat=2):
        if (i, j) != (1, 1):
            blocks.append(block([4 * j + i + k for k in (0, 1, 5, 4)], _COLUMNS[i], _ROWS[j]))
    circle, square = [16, 17, 18, 19, 16], [5, 6, 10, 9, 5]
    for k, middle in enumerate(angles + np.pi / 4):
        blocks.append(block([circle[k], square[k], square[k + 1], circle[k + 1]], _RING, (1, 1)))
        for z in (0, 1):
            through = foam_list([np.cos(middle) / 2, np.sin(middle) / 2, z])
            arcs.append(f"arc {circle[k] + 20 * z} {circle[k + 1] + 20 * z} {through}")
    patches = [
        patch("inlet", "patch", [0, 4, 8, 12]),
        patch("outlet", "patch", [3, 7, 11, 15]),
        patch("sides", "patch", [0, 1, 2, 3], [12, 13, 14, 15]),
        patch("body", "wall", circle),
    ]
    vertices = [foam_list([x, y, z]) for z in (0, 1) for x, y in corners]
    return (
        f"vertices {foam_list(vertices)}; blocks {foam_list(blocks)}; edges {foam_list(arcs)}; "
        f"boundary {foam_list(patches)}; defaultPatch {{ name planes; type empty; }}"
    )


def foam_list(items: Any) -> str:
    """Return some items as a list in the syntax of OpenFOAM."""
    return f"({' '.join(map(str, items))})"
