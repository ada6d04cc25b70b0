# An overlay on paper.yaml: the same workflow, small. It writes under results/quick only.
run: quick
scale: quick

box_samples: { training: 120, validation: 12 }
svd_errors: { sizes: [1, 7, 13, 19] }
ksvd_errors: { sizes: [1, 7, 13, 19], clusters: [1, 4], training_steps: 60 }

systems: { count: 12, horizons: [10, 40] }
feasible_problems: { count: 12, horizons: [10, 40] }
flop_counts: { horizons: [2, 3, 4, 5], compiled: false }

cstr_samples: { runs: 2, samples_per_run: 80 }
cstr_reductions: { clusters: 3, training_steps: 100, seeds: 1 }
cstr: { steps: 30 }
cstr_partition: { points: 40 }
