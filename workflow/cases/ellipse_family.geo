// An ellipse with a major axis of 1, in the domain of the cylinder.
// The angle of attack is in degrees. A positive angle lifts the upstream end.
DefineConstant[thickness = 0.8, angle = 20];

SetFactory("OpenCASCADE");
Rectangle(1) = {-5, -5, 0, 20, 10};
Disk(2) = {0, 0, 0, 0.5, thickness / 2};
Rotate {{0, 0, 1}, {0, 0, 0}, -angle * Pi / 180} { Surface{2}; }
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

body() = Curve In BoundingBox{-2, -2, -1, 2, 2, 1};
Physical Curve("ellipse") = {body()};
Physical Curve("inlet") = Curve In BoundingBox{-5.1, -5.1, -1, -4.9, 5.1, 1};
Physical Curve("outlet") = Curve In BoundingBox{14.9, -5.1, -1, 15.1, 5.1, 1};
Physical Curve("sides") = Curve In BoundingBox{-5.1, -5.1, -1, 15.1, -4.9, 1};
Physical Curve("sides") += Curve In BoundingBox{-5.1, 4.9, -1, 15.1, 5.1, 1};
Physical Surface("fluid") = {3};

// The cells grow away from the wall, and stay small in two boxes around the wake.
Field[1] = Distance;
Field[1].CurvesList = {body()};
Field[1].Sampling = 400;
Field[2] = MathEval;
Field[2].F = "0.08 + 0.15 * F1";
Field[3] = Box;
Field[3].XMin = -1; Field[3].XMax = 7; Field[3].YMin = -1.5; Field[3].YMax = 1.5;
Field[3].VIn = 0.22; Field[3].VOut = 0.8; Field[3].Thickness = 2;
Field[4] = Box;
Field[4].XMin = 0; Field[4].XMax = 15; Field[4].YMin = -2.5; Field[4].YMax = 2.5;
Field[4].VIn = 0.35; Field[4].VOut = 0.8; Field[4].Thickness = 1.5;
Field[5] = Min;
Field[5].FieldsList = {2, 3, 4};
Background Field = 5;
Mesh.MeshSizeExtendFromBoundary = 0;
