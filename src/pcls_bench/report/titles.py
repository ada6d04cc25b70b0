"""The short titles that the report gives to the built-in outputs and studies.

They are kept apart from the studies, so that rewording one makes only the report stale.
"""

OUTPUTS = {
    "fig1_svd_errors": "Errors of SVD",
    "curve_errors_fall_with_m": "By reading: errors fall with m",
    "fig2_ksvd_errors": "Errors of K-SVD",
    "curve_errors_fall_with_m_and_k": "By reading: errors fall with m and K",
    "ksvd_against_kmeans": "K-SVD against K-means",
    "fig3_conditioning": "Condition numbers",
    "curve_standard_explodes": "By reading: standard condensing explodes",
    "curve_lq_and_qr_cope": "By reading: LQ and QR cope",
    "curve_qr_beats_lq": "By reading: QR beats LQ",
    "closest_fig3_conditioning": "Fig. 3 under the closest reading",
    "conditioning_all_methods": "Fig. 3 with all condensing methods",
    "sensitivity_conditioning": "Fig. 3, one choice at a time",
    "fig4_admm_float32": "ADMM in single precision",
    "curve_qr_cuts_admm_error": "By reading: QR cuts the error",
    "curve_qr_cuts_admm_violation": "By reading: QR cuts the violation",
    "closest_fig4_admm_float32": "Fig. 4 under the closest reading",
    "closest_fig4_in_brief": "Both readings of Fig. 4 in brief",
    "admm_all_methods": "Fig. 4 with all condensing methods",
    "sensitivity_admm": "Fig. 4, one choice at a time",
    "fig5_qr_timing": "Time of QR-MPC",
    "fig6_cstr_trajectories": "Trajectories of the reactor",
    "closest_fig6_cstr_trajectories": "Fig. 6 under the closest reading",
    "fig7_cstr_basis_index": "The basis used at each step",
    "fig8_cstr_partition": "Regions of the classifiers",
    "table1_cstr_costs": "Closed-loop costs",
    "curve_two_moves_are_worse": "By reading: two moves are worse",
    "curve_three_moves_suffice": "By reading: three moves suffice",
    "curve_more_moves_are_better": "By reading: more moves are better",
    "curve_svd_loses_to_exact": "By reading: SVD loses to exact MPC",
    "curve_ksvd_beats_svd": "By reading: K-SVD beats SVD",
    "curve_ksvd_matches_exact": "By reading: K-SVD matches exact MPC",
    "curve_reductions_beat_two_moves": "By reading: reductions beat two moves",
    "closest_table1_cstr_costs": "Table I under the closest readings",
    "cstr_cluster_sizes": "Sizes of the clusters",
    "sensitivity_cstr": "Costs on random references",
    "diagnosis_cstr": "Possible causes of a higher cost",
    "cstr_held_set_points": "Step responses",
    "cstr_steady_errors": "Steady-state errors",
    "flops_counted_predicted": "Counted against predicted flops",
    "anchoring_ways": "Three ways to stay feasible",
    "approximations_loss_against_time": "Loss against time",
    "approximations_winners": "Winners for each family",
    "approximations_coupling": "From bounds to coupled constraints",
    "changing_model_profile": "Step times with a new model",
    "changing_model_ratios": "Ratios of the step times",
    "plants_condensing": "The condensing methods on each plant",
    "plants_costs": "Accuracy of the optimal costs",
    "mpc_approximations_scores": "Scores of the controllers",
    "method_choice_speed_ups": "Speed-ups over the exact solver",
    "method_choice_advice": "Methods for each kind of problem",
    "scaling": "Time and memory",
    "scaling_ratios": "Times relative to HPIPM",
    "plants_step_time": "Step times of the solvers",
    "plants_solver_profiles": "Performance profiles",
    "plants_step_ratios": "Ratios of the step times",
    "method_qr_sparsity": "Sparsity of the factors of QR-MPC",
    "method_ksvd_regions": "Subspaces and regions of K-SVD",
}

STUDIES = {
    "qr_properties": "Properties of QR condensing",
    "feasibility_devices": "Devices for feasibility",
    "ksvd_convergence": "Convergence of K-SVD",
    "cstr_emphasis": "Weighting the first move",
    "geometric_scaling": "Geometric-mean scaling",
    "flop_counts": "Flop counts",
    "convergence_rates": "Convergence after QR condensing",
    "anchoring": "Feasible reduced controllers",
    "approximations": "Contest on problem families",
    "changing_model": "A model that changes at each step",
    "plants": "Published plants",
    "mpc_approximations": "Contest in closed loop",
    "method_choice": "Which method to use when",
    "scaling": "Condensing large problems",
    "step_timing": "Time of a controller's step",
    "illustrations": "Illustrations of the method",
}
"""The studies that have a section of their own, without a figure of the paper."""


def output_title(name: str) -> str:
    """Return the title of a figure or printed table. That of a user's is made from its name."""
    if name in OUTPUTS:
        return OUTPUTS[name]
    if name.startswith("curve_"):
        return f"By reading: {name.removeprefix('curve_').replace('_', ' ')}"
    return _from_name(name)


def study_title(name: str) -> str:
    """Return the title of a study's section. That of a user's is made from its name."""
    return STUDIES.get(name) or _from_name(name)


def _from_name(name: str) -> str:
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]
