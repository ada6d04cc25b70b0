source:
  numbers_from: ferreau/mpcBenchmarking, benchmarks/Benchmark_aircraft.m
  which_credits: http://ch.mathworks.com/help/mpc/examples/aircraft-with-unstable-poles.html
A:
- [-0.0151, -60.5651, 0, -32.174]
- [-0.0001, -1.3411, 0.9929, 0]
- [0.00018, 43.2541, -0.86939, 0]
- [0, 0, 1, 0]
B:
- [-2.516, -13.136]
- [-0.1689, -0.2514]
- [-17.251, -1.5766]
- [0, 0]
horizon: 10
x0: [0, 0, 0, 0]
continuous: true
dt: 0.05
C:
- [0, 1, 0, 0]
- [0, 0, 0, 1]
Qy: [10, 10]
y_ref: [0, 10]
R: [0, 0]
u_min: [-25, -25]
u_max: [25, 25]
y_min: [-0.5, -100]
y_max: [0.5, 100]
