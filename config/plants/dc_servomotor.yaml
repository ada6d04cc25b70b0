source:
  numbers_from: ferreau/mpcBenchmarking, benchmarks/Benchmark_dcMotor.m
  which_credits: 'A. Bemporad, E. Mosca: Fulfilling Hard Constraints in Uncertain Linear Systems by Reference
    Managing, Automatica, 34(4), pp. 451-461, 1998.'
A:
- [0, 1, 0, 0]
- [-128.02, -2.5, 6.401, 0]
- [0, 0, 0, 1]
- [128.02, 0, -6.401, -10.2]
B:
- [0]
- [0]
- [0]
- [1]
horizon: 20
x0: [0, 0, 0, 0]
continuous: true
dt: 0.1
Q: [100, 0, 100, 0]
x_ref: [0.5, 0, 10, 0]
R: [0.0001]
u_min: [-220]
u_max: [220]
C:
- [1280.2, 0, -64.01, 0]
- [0, 1, 0, 1]
y_min: [-78.5398, -100]
y_max: [78.5398, 100]
