"""The numerical tolerances that several layers share. docs/how_it_works/reliability.md explains them."""

#: A row may be off by this share of the size of its summands...
FEASIBILITY = 1e-8
#: ...but by no more than this, relative to max(1, |right-hand side|).
FEASIBILITY_CAP = 5e-7
#: Distance from an integer that still counts as integral in a relaxation.
INTEGRALITY = 1e-7
#: Primal and dual tolerance asked of the LP solver, on scaled data.
LP = 1e-9
#: The reduced cost, on scaled data, that a MILP solver may take for zero.
MILP = 1e-7
#: The relative error of one floating-point operation, with room for that of a library function.
EPSILON = 2.3e-16
#: Relative amount by which a computed bound is moved outward.
ROUNDING = 2e-15
#: Share of the size of its summands below which a sum is rounding noise.
NOISE = 1e-13
#: The search does not split ranges further out than this multiple of their scale.
HORIZON = 1e24
#: A denominator below this share of the size of its summands counts as zero.
POLE = 1e-12
#: Ranges are not narrowed below this relative width, because thin boxes break LP solvers.
THIN = 1e-8
#: No point is taken this close, relatively, to the open side of a jump. Rows beside jumps get a tenth of it.
JUMP = 1e-7
