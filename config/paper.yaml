# The paper's scale. docs/settings.md says what each key means, and docs/paper.md which values are
# the paper's and which are our choices.
run: paper
seed: 0
quick: false
studies_folder: studies
only_plants: []
only_solvers: []

# Figs. 1 and 2
box_samples:
  instance: 0
  variables: 20
  residuals: 20
  parameters: 4
  theta_law: normal
  theta_scale: 1
  training: 1000
  validation: 100
  threshold: 1.0e-3
  most_draws: 1000
svd_errors:
  sizes: &sizes [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
  slack_weight: 1.0e+5
ksvd_errors:
  sizes: *sizes
  slack_weight: 1.0e+5
  clusters: [1, 10, 2, 5] # in this order the two shards take equally long
  methods: [ksvd, kmeans, kmeans_parameters]
  init: kmeans
  hidden: [10, 10, 10]
  training_steps: 600
box_sensitivity:
  instances: 5
  sizes: [2, 8, 14]
  clusters: [1, 3, 10]
  combinations: 10
  count: 100
  more: [300]
  batch_steps: 200
ksvd_convergence:
  starts: 5
  clusters: [2, 5, 10]
  sizes: [1, 4, 8, 12, 16]
feasibility_devices:
  count: 100
  sizes: [2, 8, 14]
  slack_weight: 1.0e+5
  drift: 0.5

# Fig. 3
systems:
  count: 1000
  horizons: [10, 20, 30, 40]
  law: &law
    nx: 5
    nu: 3
    stable_eigenvalues: [0.499, 0.999]
    unstable_eigenvalues: [1, 1.25]
    form: gaussian
    eigenvector_condition: null
    input_scale: 1
    weight_entries: [1, 10]
    weight_shape: diagonal
    weight_rank: null
conditioning:
  methods: [standard, lq, qr, qr_sweep]
conditioning_sensitivity:
  count: 24
  more: [72, 288]
  horizon: 40
  combinations: 36
  methods: [lq, qr_sweep]
  weight_ranks: [2, 3, 4, 5]
  eigenvector_conditions: [1, 10, 100, 1000]
  input_scales: [0.001, 0.01, 0.1, 1, 10, 100]
geometric_scaling:
  count: 60
qr_properties:
  count: 50
  horizons: [10, 20]

# Figs. 4 and 5
feasible_problems:
  count: 1000
  horizons: [10, 20, 30, 40]
  most_draws: 10000
  law:
    <<: *law
  task:
    delta: 1
    state_scale: 1
    reference_scale: 1
admm_float32:
  methods: [standard, lq, qr_mpc, qr_sweep]
  admm: &admm
    rho: 100
    alpha: 1.6
    iterations: 200
    linear_solve: cholesky
    row_scaling: none
    start: zero
  repeats: 1
  shift: 0.01
admm_sensitivity:
  count: 24
  more: [96, 384]
  horizon: 40
  combinations: 18
  methods: [standard, lq, qr_mpc, qr_sweep]
  admm:
    <<: *admm
  rhos: [1, 10, 100, 1000, 10000]
  alphas: [1, 1.6, 1.9]
  iterations: [50, 200, 2000]
  input_scales: [1, 10]
  radii: [0.5, 0.8, 0.99, 1.1, 1.25]
admm_tuning:
  rhos: [50, 100, 200, 400, 800, 1600, 3200]
  tuning_share: 0.1
  test_share: 0.4
convergence_rates:
  count: 50
  tolerance: 1.0e-6
qr_timing:
  dtype: float64
  repeats: 1
  shift: 0.01
flop_counts:
  nx: 5
  nu: 3
  horizons: [10, 15, 20, 25, 30, 35, 40]
  compiled: true

# Table I and Figs. 6 to 8
cstr_samples:
  design:
    reactor:
      dilution: 1
      rate_factor: 34930800
      activation_energy: 11843
      gas_constant: 1.985875
      reaction_heat: -5960
      heat_capacity: 500
      heat_transfer: 150
      feed_temperature: 298.15
      feed_concentration: 10
      sample_time: 0.5
      substeps: 25
      integrator: runge_kutta
      start: [311.267, 8.5695, 298.15]
    horizon: 20
    coolant_range: [285.15, 312.15]
    largest_move: 3
    bounded_moves: null
    predictor: euler
    coordinates: deviation
    reference_range: [2, 9]
    switch_probability: 0.1
  moves: 3
  increment_weights: [0.01, 0.1]
  runs: 10
  samples_per_run: 1000
  threshold: 1.0e-3
cstr_reductions:
  components: 2
  clusters: 10
  tau: 20
  init: kmeans
  hidden: [10, 10, 6]
  training_steps: 3000
  seeds: 7
  perturbation: 0
  slack_weight: 1.0e+5
cstr:
  steps: 200
  moves: [2, 3, 4, 10, 20]
cstr_partition:
  temperatures: [300, 380]
  concentrations: [1, 10]
  points: 200
cstr_references:
  count: 30
  ramp: [8.57, 2]
  ramp_share: 0.75
cstr_diagnosis:
  count: 16
  more: [48]
  full_size: 100
  hold: 50
  combinations: 8
  batch_steps: 200
cstr_emphasis:
  runs: 30
  samples_per_run: 50
cstr_held:
  levels: [2.5, 4, 5.5, 7, 8.5]
  steps: 120

# Beyond the paper
scaling:
  sizes: [[5, 3], [12, 4], [30, 10]]
  horizons: [10, 20, 40, 100, 200, 400]
  methods: [standard, lq, qr, qr_mpc, qr_sweep]
  fit_from: 40
  seconds: 0.1
  largest_cubic: 2500
plants:
  horizons: [40, 100]
  methods: [standard, lq, qr, qr_mpc, qr_sweep]
  # The costs were computed by Clarabel. Each file credits its source. Runs start within the size of
  # the file's own initial state and reference, unless a scenario says otherwise.
  plants:
    afti16:
      file: config/plants/afti16.yaml
      costs: { 10: 3078.4167620557328, 100: 4196.766646955482 }
    ball_on_plate:
      file: config/plants/ball_on_plate.yaml
      costs: { 25: 26.970204171134156, 100: 70.258520195239 }
    cart_pendulum:
      file: config/plants/cart_pendulum.yaml
      costs: { 20: 0.24547805663509709, 100: 0.2793537379670963 }
      scenario: { x0_min: [-1, 0, -0.6, 0], x0_max: [1, 0, 0.6, 0] } # or no bound is ever active
    dc_servomotor:
      file: config/plants/dc_servomotor.yaml
      costs: { 20: 10371.334510479128, 100: 10371.35309378794 }
    quadcopter:
      file: config/plants/quadcopter.yaml
      costs: { 10: 9.016514020814869, 100: 9.032557632103108 }
      scenario: # the file's own run only climbs; these also move sideways
        x0_min: [0, 0, -0.5, -2, -2, 0, 0, 0, 0, 0, 0, 0]
        x0_max: [0, 0, 0.5, 2, 2, 0, 0, 0, 0, 0, 0, 0]
plant_reductions:
  horizons: { afti16: 100, ball_on_plate: 100, dc_servomotor: 100, quadcopter: 100 }
  methods: [svd, ksvd]
  moves: [1, 2, 3, 4, 6, 8, 12]
  clusters: 8
  runs: 150
  test_runs: 20
  max_loss: 0.01
  max_violation: 0.001
mpc_approximations:
  plants: [afti16, ball_on_plate, dc_servomotor, quadcopter] # those with state or output bounds
  horizons: [100]
  reductions: [svd, ksvd]
  moves: [1, 2, 3, 4, 6, 8, 12, 16]
  clusters: 8
  admm_iterations: [1, 2, 5, 10, 20, 30, 50, 70, 100, 200, 500]
  admm_rhos: [8, 32, 128, 512, 2048, 8192]
  osqp_iterations: [10, 25, 100]
  osqp_rhos: [1, 10, 100, 1000]
  short_horizons: [2, 4, 6, 8, 12, 16, 24, 32, 48]
  run_steps: { ball_on_plate: 200 }
  training_steps: 4500
  validation_runs: 30
  test_runs: 30
  held_out_steps: 3000
  max_loss: 0.01
  max_violation: 0.001
  max_exact: 0.1
  passes: 10
changing_model:
  solvers: [pcls, hpipm]
  sizes: [[4, 1, 20], [6, 2, 40], [12, 4, 50], [12, 4, 200], [12, 2, 100], [30, 10, 50]]
  steps: 40
  tolerance: 1.0e-6
  accuracy: 1.0e-2
  passes: 2
step_timing:
  solvers: [pcls, osqp, piqp, daqp]
  horizons: [40, 100]
  runs: 3
  loss_runs: 20
  accuracy: 1.0e-4
  passes: 2
anchoring:
  size: [6, 2, 60]
  speed: 1
  variables: 8
  method: ksvd
  clusters: 4
  training_runs: 100
  runs: 1000
  timed_runs: 100
  steps: 20
approximations:
  families: [box_20, box_200, digits, portfolio, sheet, chain, terrain, membrane]
  bends: [null, 0.16, 0.06]
