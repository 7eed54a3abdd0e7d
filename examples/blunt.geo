// A body with a round nose and a blunt base, and a slot on each side behind the nose.
far = 0.8; near = 0.12; wake = 0.35;
Point(1) = {-4, -4, 0, far}; Point(2) = {11, -4, 0, far};
Point(3) = {11, 4, 0, far}; Point(4) = {-4, 4, 0, far};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};

Point(5) = {0, 0, 0, near}; Point(6) = {-0.5, 0, 0, near};
Point(7) = {0, -0.5, 0, near}; Point(8) = {0.25, -0.5, 0, near}; Point(9) = {0.5, -0.5, 0, near};
Point(10) = {0.5, 0.5, 0, near}; Point(11) = {0.25, 0.5, 0, near}; Point(12) = {0, 0.5, 0, near};
Circle(5) = {6, 5, 7}; Line(6) = {7, 8}; Line(7) = {8, 9}; Line(8) = {9, 10};
Line(9) = {10, 11}; Line(10) = {11, 12}; Circle(11) = {12, 5, 6};

Curve Loop(1) = {1:4}; Curve Loop(2) = {5:11};
Plane Surface(1) = {1, 2};
Point(13) = {1.5, 0, 0, 0.7 * wake}; Point(14) = {9, 0, 0, 1.4 * wake}; Line(12) = {13, 14};
Curve{12} In Surface{1};

Physical Curve("Inlet") = {4};
Physical Curve("Outlet") = {2};
Physical Curve("Sides") = {1, 3};
Physical Curve("Body") = {5, 7, 8, 9, 11};
Physical Curve("Lower") = {6};
Physical Curve("Upper") = {10};
Physical Surface("Fluid") = {1};
