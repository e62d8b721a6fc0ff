function mpc = five_bus_trap
% Five buses with two local optima. The numbers are those of the network WB5 in Bukhsh, Grothey, McKinnon
% and Trodden, "Local Solutions of Optimal Power Flow Problem" (2013), without its line ratings, which never bind.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va kV zone Vmax Vmin
mpc.bus = [
  1 3   0  0 0 0 1 1 0 345 1 1.05 0.95
  2 1 130 20 0 0 1 1 0 345 1 1.05 0.95
  3 1 130 20 0 0 1 1 0 345 1 1.05 0.95
  4 1  65 10 0 0 1 1 0 345 1 1.05 0.95
  5 2   0  0 0 0 1 1 0 345 1 1.05 0.95
];

% bus Pg Qg Qmax Qmin Vg mBase on Pmax Pmin
mpc.gen = [
  1 0 0 1800 -30 1 100 1 5000 0
  5 0 0 1800 -30 1 100 1 5000 0
];

% from to r x b rateA rateB rateC tap shift on angmin angmax
mpc.branch = [
  1 2 0.04 0.09 0    0 0 0 0 0 1 0 0
  1 3 0.05 0.10 0    0 0 0 0 0 1 0 0
  2 3 0.07 0.09 0    0 0 0 0 0 1 0 0
  2 4 0.55 0.90 0.45 0 0 0 0 0 1 0 0
  3 5 0.55 0.90 0.45 0 0 0 0 0 1 0 0
  4 5 0.06 0.10 0    0 0 0 0 0 1 0 0
];

% The cheap generator stands behind the two weak lines.
mpc.gencost = [
  2 0 0 2 4 0
  2 0 0 2 1 0
];
