"""Section VI: MPC of a continuous stirred tank reactor (CSTR), with Table I and Figs. 6 to 8.

The paper reduces an MPC problem with a control horizon of n = 3 to m = 2 variables, by a single SVD
and by K-SVD. It compares their closed-loop cost J with that of exact MPC. The plant and its MPC
problem are in `pcls_bench.models.cstr` and `pcls_bench.models.cstr_mpc`.

Each study reads the one that it hangs from::

    cstr_samples                      training samples
    `- cstr_reductions                trained bases and classifiers
       |- cstr                        every step on one test reference: Figs. 6 and 7
       |  |- cstr_partition           the classifier's regions: Fig. 8
       |  `- cstr_costs               J on that reference: Table I
       |     `- cstr_references       J on many references: the claims on Table I
       |        `- cstr_diagnosis     J under every reading
       |- cstr_held                   constant set-points
       |- cstr_emphasis               the weight tau on the first move
       `- cstr_trial_reductions       reductions that the paper does not use

A *reading* is one interpretation of all that the paper leaves open. The *primary* reading is the
one that the figures show.

The paper's experiment:

samples              The study cstr_samples.
reductions           The studies cstr_reductions and cstr_trial_reductions.
simulation           Controllers by name, test references, and the closed-loop cost J of a run.
closed_loop          The study cstr, with Figs. 6 and 7 and the paper's printed values.
partition            The study cstr_partition, with Fig. 8.
table1_costs         The studies cstr_costs and cstr_references, with Table I.
table1_claims        Each ordering of the costs in Table I, as a claim.
first_move_weight    The study cstr_emphasis, with the claim of Section IV-A.

How the results depend on the reading, and why:

choices              What Section VI leaves open.
experiment           The experiment of Table I under one reading.
diagnosis            The study cstr_diagnosis, which runs that experiment under every reading.
closest_readings     Table I and Fig. 6 under the readings that come closest to the paper.
steady_state_error   The study cstr_held.
table1_explanations  Our explanations of the differences between readings, as claims.
"""
