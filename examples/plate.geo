// A plate of thickness 0.5 with round ends. The case file replaces the two declared numbers.
DefineConstant[length = 1, angle = 30];

SetFactory("OpenCASCADE");
Rectangle(1) = {-4, -4, 0, 14, 8};
Rectangle(2) = {-length / 2, -0.25, 0, length, 0.5, 0.2};
Rotate {{0, 0, 1}, {0, 0, 0}, -angle * Pi / 180} { Surface{2}; }
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

Physical Curve("Plate") = Curve In BoundingBox{-2, -2, -1, 2, 2, 1};
Physical Curve("Inlet") = Curve In BoundingBox{-4.1, -4.1, -1, -3.9, 4.1, 1};
Physical Curve("Outlet") = Curve In BoundingBox{9.9, -4.1, -1, 10.1, 4.1, 1};
Physical Curve("Sides") = Curve In BoundingBox{-4.1, -4.1, -1, 10.1, -3.9, 1};
Physical Curve("Sides") += Curve In BoundingBox{-4.1, 3.9, -1, 10.1, 4.1, 1};
Physical Surface("Fluid") = {3};

Mesh.MeshSizeMax = 0.7;
Mesh.MeshSizeFromCurvature = 10;
