source:
  numbers_from: ferreau/mpcBenchmarking, benchmarks/Benchmark_ballOnPlate.m
  which_credits: 'S. Richter: Computational Complexity Certification of Gradient Methods for Real-Time
    Model Predictive Control (sec. 9.6.1, p. 151), Dissertation, ETH Zurich, 2012.'
A:
- [1, 0.01]
- [0, 1]
B:
- [-0.0004]
- [-0.0701]
horizon: 25
x0: [-0.15, 0]
Q: [100, 10]
x_ref: [0, 0]
R: [1]
u_min: [-0.0524]
u_max: [0.0524]
x_min: [-0.2, -0.1]
x_max: [0.01, 0.1]
