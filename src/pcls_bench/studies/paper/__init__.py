"""The replication of Bemporad and Cimini's experiments, grouped by figure.

A *claim* is a statement of the paper, with a criterion that decides it from the measured tables.
The paper leaves many details open, and a *reading* is one interpretation of all of them. The main
studies use the *primary* reading, and the sensitivity studies repeat them under other readings.

The experiments:

- `fig1_fig2`: Examples III.1 and IV.1, the errors of a reduction by SVD and by K-SVD.
- `fig3`: Example V.1, the condition number of the condensed Hessian.
- `fig4`: Example V.2, the accuracy and time of condensing and ADMM in single precision.
- `fig5`: Example V.2, Lemma V.1 and Theorem V.1, the time and flop count of QR-MPC.
- `cstr`: Section VI, MPC of a continuous stirred-tank reactor (Table I and Figs. 6 to 8).
- `remarks`: statements that the paper proves or makes without a figure.
- `illustrations`: the manual's two pictures of the method, which test no claim.

What they share:

- `open_choices`: the choices that several experiments leave open, and the names of readings.
- `closest`: support for the figures that show the reading closest to the paper's result.
- `explanations`: support for our claims on why a verdict depends on the reading.
- `headlines`: the summary of the main results with which the report opens.
"""
