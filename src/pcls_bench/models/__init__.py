"""The plants and optimization problems that the studies run on.

random_mpc        The random linear systems and MPC problems of Examples V.1 and V.2.
admm              The experiment of Example V.2: condense a problem, then run ADMM on it.
cstr              The continuous stirred tank reactor (CSTR) of Section VI.
cstr_mpc          The linear parameter-varying MPC of the CSTR, and its closed loop.
cstr_coordinates  The variables s in which that MPC problem is reduced.
chain             A time-varying chain of masses and springs, which is not in the paper.
"""
