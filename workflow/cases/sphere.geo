// Half of the domain around a sphere of diameter 1. The plane z = 0 is a plane of symmetry.
SetFactory("OpenCASCADE");
Box(1) = {-6, -6, 0, 21, 12, 6};
Sphere(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

ball() = Surface In BoundingBox{-0.6, -0.6, -0.1, 0.6, 0.6, 0.6};
inlet() = Surface In BoundingBox{-6.1, -7, -1, -5.9, 7, 7};
outlet() = Surface In BoundingBox{14.9, -7, -1, 15.1, 7, 7};
plane() = Surface In BoundingBox{-7, -7, -0.1, 16, 7, 0.1};
sides() = Surface{:};
sides() -= {ball(), inlet(), outlet(), plane()};
Physical Surface("ball") = {ball()};
Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("symmetry") = {plane()};
Physical Surface("sides") = {sides()};
Physical Volume("fluid") = {3};

// The cells grow with the distance from the wall, and from the axis of the wake.
Field[1] = MathEval;
Field[1].F = "0.055 + 0.3 * (Sqrt(x^2 + y^2 + z^2) - 0.5)";
Field[2] = MathEval;
Field[2].F = "0.1 + 0.045 * Abs(x - 1) + 0.5 * Max(Sqrt(y^2 + z^2) - 0.55 - 0.07 * x, 0) + Max(-x, 0)";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeMax = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.OptimizeThreshold = 0.5;
