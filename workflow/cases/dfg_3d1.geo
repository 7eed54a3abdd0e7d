// A channel with a square section, and a cylinder along z that spans it.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2.5, 0.41, 0.41};
Cylinder(2) = {0.5, 0.2, 0, 0, 0, 0.41, 0.05};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

cylinder() = Surface In BoundingBox{0.44, 0.14, -0.1, 0.56, 0.26, 0.5};
inlet() = Surface In BoundingBox{-0.01, -1, -1, 0.01, 1, 1};
outlet() = Surface In BoundingBox{2.49, -1, -1, 2.51, 1, 1};
sides() = Surface{:};
sides() -= {cylinder(), inlet(), outlet()};
Physical Surface("cylinder") = {cylinder()};
Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("sides") = {sides()};
Physical Volume("fluid") = {3};

// The cells grow with the distance from the cylinder.
Field[1] = MathEval;
Field[1].F = "Min(0.008 + 0.2 * (Sqrt((x - 0.5)^2 + (y - 0.2)^2) - 0.05), 0.04 + 0.04 * Abs(x - 0.5))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.OptimizeThreshold = 0.5;
