source:
  numbers_from: forgi86/pyMPC, examples/example_inverted_pendulum.py
  note: The source has soft state bounds, left out here.
A:
- [1, 0.05, 0, 0]
- [0, 0.99, -0.19620000000000004, 0.0020000000000000005]
- [0, 0, 1, 0.05]
- [0, 0.03333333333333334, 2.2890000000000006, 0.9766666666666667]
B:
- [0]
- [0.1]
- [0]
- [-0.33333333333333337]
horizon: 20
x0: [0, 0, 0.2617993877991494, 0]
Q: [0.3, 0, 1, 0]
x_ref: [0.3, 0, 0, 0]
R: [0]
R_delta: [0.01]
u_min: [-20]
u_max: [20]
du_min: [-5]
du_max: [5]
u_prev: [0]
