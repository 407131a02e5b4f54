function mpc = island
% A made-up island with 20 MW of load: two diesel stations, a wind farm and an 11 kV ring.
mpc.version = '2';
mpc.baseMVA = 10;

%% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1  3   2.0  0.6  0  0    1  1  0  11  1  1.1  0.9;
    2  1   7.0  2.2  0  1.5  1  1  0  11  1  1.1  0.9;
    3  2   3.0  0.9  0  0    1  1  0  11  1  1.1  0.9;
    4  1   4.5  1.4  0  1.0  1  1  0  11  1  1.1  0.9;
    5  1   3.5  1.0  0  0    1  1  0  11  1  1.1  0.9;
    6  1  -6.0  0.0  0  0    1  1  0  11  1  1.1  0.9;  % the wind farm, as a negative load
];

%% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1  9  2  8  -4  1.01  16  1  13  3;
    3  5  2  5  -3  1.01  12  1   8  2;
];

%% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1  2  0.020  0.045  0.002  0  0  0  0  0  1  -360  360;
    2  3  0.030  0.065  0.002  0  0  0  0  0  1  -360  360;
    3  4  0.025  0.055  0.002  0  0  0  0  0  1  -360  360;
    4  5  0.035  0.070  0.002  0  0  0  0  0  1  -360  360;
    5  1  0.025  0.060  0.002  0  0  0  0  0  1  -360  360;
    5  6  0.030  0.080  0.003  0  0  0  0  0  1  -360  360;
];
