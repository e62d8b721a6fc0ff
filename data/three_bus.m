function mpc = three_bus
% A made-up triangle, small enough to prove its optimum in a notebook: two generators and one town.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va kV zone Vmax Vmin
mpc.bus = [
  1 3   0  0 0 0 1 1 0 110 1 1.05 0.95
  2 2   0  0 0 0 1 1 0 110 1 1.05 0.95
  3 1 100 20 0 0 1 1 0 110 1 1.05 0.95
];

% bus Pg Qg Qmax Qmin Vg mBase on Pmax Pmin
mpc.gen = [
  1 0 0 50 -50 1 100 1 100 0
  2 0 0 50 -50 1 100 1 100 0
];

% from to r x b rateA rateB rateC tap shift on angmin angmax
mpc.branch = [
  1 2 0.08 0.24 0 0 0 0 0 0 1 0 0
  1 3 0.08 0.24 0 0 0 0 0 0 1 0 0
  2 3 0.06 0.18 0 0 0 0 0 0 1 0 0
];

% Per hour: 0.1 P^2 + 20 P at bus 1, and 0.1 P^2 + 26 P at bus 2, with P in MW.
mpc.gencost = [
  2 0 0 3 0.1 20 0
  2 0 0 3 0.1 26 0
];
