// A tapered cylinder that spans a channel. Its diameter falls from 1.1 at z = 0 to 0.9 at z = 1.
SetFactory("OpenCASCADE");
Box(1) = {-3, -3, 0, 12, 6, 1};
Cone(2) = {0, 0, 0, 0, 0, 1, 0.55, 0.45};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

body() = Surface In BoundingBox{-0.6, -0.6, -0.1, 0.6, 0.6, 1.1};
inlet() = Surface In BoundingBox{-3.1, -4, -1, -2.9, 4, 2};
outlet() = Surface In BoundingBox{8.9, -4, -1, 9.1, 4, 2};
sides() = Surface{:};
sides() -= {body(), inlet(), outlet()};
Physical Surface("Body") = {body()};
Physical Surface("Inlet") = {inlet()};
Physical Surface("Outlet") = {outlet()};
Physical Surface("Sides") = {sides()};
Physical Volume("Fluid") = {3};

// The cells are small at the body, and larger in the wake and far from it.
Field[1] = MathEval;
Field[1].F = "Min(0.02 + 0.28 * Sqrt(x^2 + y^2), 0.25 + 0.04 * x + 0.4 * Max(Abs(y) - 1, 0) + Max(-x, 0))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.OptimizeThreshold = 0.5;
