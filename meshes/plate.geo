// A 120 x 80 mm plate with a round hole, which is left unmeshed, in a ring of cloak.
hole = 10;
rim = 20;

Point(1) = {-60, -40, 0, 6};
Point(2) = {60, -40, 0, 6};
Point(3) = {60, 40, 0, 6};
Point(4) = {-60, 40, 0, 6};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};

Point(5) = {0, 0, 0};
For i In {0:3}
  Point(10 + i) = {rim * Cos(i * Pi / 2), rim * Sin(i * Pi / 2), 0, 2};
  Point(20 + i) = {hole * Cos(i * Pi / 2), hole * Sin(i * Pi / 2), 0, 1.5};
EndFor
For i In {0:3}
  Circle(10 + i) = {10 + i, 5, 10 + (i + 1) % 4};
  Circle(20 + i) = {20 + i, 5, 20 + (i + 1) % 4};
EndFor

Curve Loop(1) = {1:4};
Curve Loop(2) = {10:13};
Curve Loop(3) = {20:23};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2, 3};

Physical Surface("plate") = {1};
Physical Surface("cloak") = {2};
Physical Curve("left") = {4};
Physical Curve("right") = {2};
