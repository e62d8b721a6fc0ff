function mpc = feeder
%FEEDER  A made-up 400 V radial feeder: a street with homes, flats, offices and a depot.
%
%   1 --- 2 --- 3 --- 4 --- 5 --- 6 (depot)
%         |           |
%         7 (office)  8 (flats)

mpc.version = '2';
mpc.baseMVA = 1;

%% Loads are in MW and MVAr.
%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1.02	0	0.4	1	1.02	1.02;
	2	1	0.030	0.008	0	0	1	1	0	0.4	1	1.05	0.95;
	3	1	0.025	0.007	0	0	1	1	0	0.4	1	1.05	0.95;
	4	1	0.020	0.005	0	0	1	1	0	0.4	1	1.05	0.95;
	5	1	0.020	0.005	0	0	1	1	0	0.4	1	1.05	0.95;
	6	1	0.010	0.003	0	0	1	1	0	0.4	1	1.05	0.95;
	7	1	0.035	0.010	0	0	1	1	0	0.4	1	1.05	0.95;
	8	1	0.030	0.008	0	0	1	1	0	0.4	1	1.05	0.95;
];

%% The substation.
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	0.4	-0.4	1.02	1	1	0.8	0;
];

%% Impedances are per unit, and ratings in MVA.
%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.040	0.030	0	0.40	0	0	0	0	1	-360	360;
	2	3	0.070	0.040	0	0.30	0	0	0	0	1	-360	360;
	3	4	0.080	0.045	0	0.30	0	0	0	0	1	-360	360;
	4	5	0.110	0.050	0	0.20	0	0	0	0	1	-360	360;
	5	6	0.120	0.050	0	0.20	0	0	0	0	1	-360	360;
	2	7	0.120	0.050	0	0.15	0	0	0	0	1	-360	360;
	4	8	0.140	0.060	0	0.15	0	0	0	0	1	-360	360;
];

%% Cost per hour: 60 P^2 + 40 P, with P in MW.
mpc.gencost = [
	2	0	0	3	60	40	0;
];
