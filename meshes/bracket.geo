// A tapered bracket with a notch in its top edge and a steel pin.
// The notch is meshed as if it were solid: the file could not otherwise say where the edge ran.
SetFactory("OpenCASCADE");
Point(1) = {0, -30, 0};
Point(2) = {140, -10, 0};
Point(3) = {140, 30, 0};
Point(4) = {0, 30, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Disk(2) = {45, 30, 0, 18};
Disk(3) = {45, 30, 0, 7};
Disk(4) = {100, 6, 0, 14};
Disk(5) = {100, 6, 0, 7};
BooleanFragments{ Surface{1:5}; Delete; }{}

notch() = Surface In BoundingBox{37, 22, -1, 53, 31, 1};
pin() = Surface In BoundingBox{92, -2, -1, 108, 14, 1};
cloak() = Surface In BoundingBox{26, -9, -1, 115, 31, 1};
cloak() -= {notch(), pin()};
body() = Surface In BoundingBox{-1, -31, -1, 141, 31, 1};
body() -= {cloak(), notch(), pin()};

// The halves of the disks above the top edge are in no group, and so are dropped.
Physical Surface("body") = {body()};
Physical Surface("cloak") = {cloak()};
Physical Surface("notch") = {notch()};
Physical Surface("pin") = {pin()};
Physical Curve("wall") = {Curve In BoundingBox{-1, -31, -1, 1, 31, 1}};
Physical Curve("tip") = {Curve In BoundingBox{139, -11, -1, 141, 31, 1}};

Mesh.MeshSizeMax = 5;
Mesh.MeshSizeFromCurvature = 48;
