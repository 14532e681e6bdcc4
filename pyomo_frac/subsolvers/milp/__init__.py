"""MILPs, whose bounds count only as far as the solver's tolerances allow."""
