# An overlay on paper.yaml: the same workflow, small. It writes under results/quick only.
run: quick
quick: true
entrant_seconds: 30

box_samples: { training: 120, validation: 12 }
svd_errors: { sizes: [1, 7, 13, 19] }
ksvd_errors: { sizes: [1, 7, 13, 19], clusters: [1, 4], training_steps: 60 }
box_sensitivity:
  { instances: 2, sizes: [2, 14], clusters: [1, 3], combinations: 2, count: 6, more: [], batch_steps: 3 }
feasibility_devices: { count: 4 }
ksvd_convergence: { starts: 2, clusters: [4], sizes: [2, 8] }

systems: { count: 12, horizons: [10, 40] }
feasible_problems: { count: 12, horizons: [10, 40] }
geometric_scaling: { count: 3 }
convergence_rates: { count: 2 }
conditioning_sensitivity: { count: 2, more: [3], horizon: 10, combinations: 4 }
qr_properties: { count: 3, horizons: [5] }
admm_sensitivity: { count: 2, more: [], horizon: 10, combinations: 4 }
admm_tuning: { rhos: [100, 400, 1600] }
flop_counts: { horizons: [2, 3, 4, 5], compiled: false }

cstr_samples: { runs: 2, samples_per_run: 80 }
cstr_reductions: { clusters: 3, training_steps: 100, seeds: 1 }
cstr: { steps: 20 }
cstr_partition: { points: 40 }
cstr_references: { count: 2 }
cstr_diagnosis: { count: 2, more: [], full_size: 2, hold: 15, combinations: 2, batch_steps: 3 }
cstr_emphasis: { runs: 2, samples_per_run: 5 }
cstr_held: { levels: [4, 7], steps: 20 }

scaling: { sizes: [[5, 3]], horizons: [10, 20, 40], fit_from: 10, seconds: 0.002 }
plants: { horizons: [15] }
plant_reductions:
  horizons: { afti16: 15, ball_on_plate: 15, dc_servomotor: 15, quadcopter: 15 }
  moves: [8]
  clusters: 1
  runs: 12
  test_runs: 2
mpc_approximations:
  { plants: [ball_on_plate], horizons: [], moves: [4], clusters: 1, admm_iterations: [20], admm_rhos: [16],
    osqp_iterations: [10], osqp_rhos: [10], short_horizons: [12], run_steps: { ball_on_plate: 30 },
    training_steps: 180, validation_runs: 1, test_runs: 1, passes: 1 }
changing_model: { sizes: [[4, 1, 20]], steps: 6, passes: 1 }
step_timing: { horizons: [15], runs: 1, loss_runs: 2, passes: 1 }
anchoring: { clusters: 1, training_runs: 10, runs: 4, timed_runs: 2 }
approximations:
  { families: [box_20], sizes: [5], clusters: [2], training: 60, validation: 6, test: 10, steps: 20, seconds: 0 }
