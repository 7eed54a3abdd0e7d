// A unit cavity under a stream. The plate before it is free-slip up to x = -0.4.
// Five blocks, whose cells are thinnest in the boundary layer and the shear layer along y = 0.
xs[] = {-1.2, -0.4, 0, 1, 2.5};
For i In {0:4}
  Point(1 + i) = {xs[i], 0, 0};
  Point(11 + i) = {xs[i], 0.5, 0};
  Line(21 + i) = {1 + i, 11 + i};
EndFor
For i In {0:3}
  Line(1 + i) = {1 + i, 2 + i};
  Line(11 + i) = {11 + i, 12 + i};
  Curve Loop(1 + i) = {1 + i, 22 + i, -(11 + i), -(21 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor
Point(31) = {0, -1, 0};
Point(32) = {1, -1, 0};
Line(31) = {3, 31};
Line(32) = {31, 32};
Line(33) = {4, 32};
Curve Loop(5) = {31, 32, -33, -3};
Plane Surface(5) = {5};

Transfinite Curve{-1, -11} = 11 Using Progression 1.6;
Transfinite Curve{2, 12} = 21 Using Bump 0.12;
Transfinite Curve{3, 13, 32} = 49 Using Bump 0.1;
Transfinite Curve{4, 14} = 25 Using Progression 1.2;
Transfinite Curve{21:25} = 19 Using Progression 1.24;
Transfinite Curve{31, 33} = 31 Using Progression 1.14;
Transfinite Surface{1:5};
Recombine Surface{1:5};

Physical Curve("inlet") = {21};
Physical Curve("outlet") = {25};
Physical Curve("free") = {1, 11:14};
Physical Curve("wall") = {2, 31:33, 4};
Physical Surface("fluid") = {1:5};
