// An ellipse at 20 degrees to the flow.
SetFactory("OpenCASCADE");
Rectangle(1) = {-4, -4, 0, 14, 8};
Disk(2) = {0, 0, 0, 0.6, 0.4};
Rotate {{0, 0, 1}, {0, 0, 0}, -20 * Pi / 180} { Surface{2}; }
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

body() = Curve In BoundingBox{-2, -2, -1, 2, 2, 1};
Physical Curve("Body") = {body()};
Physical Curve("Inlet") = Curve In BoundingBox{-4.1, -4.1, -1, -3.9, 4.1, 1};
Physical Curve("Outlet") = Curve In BoundingBox{9.9, -4.1, -1, 10.1, 4.1, 1};
Physical Curve("Sides") = Curve In BoundingBox{-4.1, -4.1, -1, 10.1, -3.9, 1};
Physical Curve("Sides") += Curve In BoundingBox{-4.1, 3.9, -1, 10.1, 4.1, 1};
Physical Surface("Fluid") = {3};

Mesh.MeshSizeMax = 0.6;
Mesh.MeshSizeFromCurvature = 24;
