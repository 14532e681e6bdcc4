"""The options that IDAES, WaterTAP and their users pass to any solver, because they expect Ipopt.

Most of them tune how Ipopt iterates. That has no bearing on a checked point or a proof, so they are
accepted and have no effect. They are listed by name so that a misspelt option is still an error.
"""

#: The limits on Ipopt's time, which become `time_limit`.
TIME_LIMITS = frozenset({"max_cpu_time", "max_wall_time"})

WITHOUT_EFFECT = frozenset(
    """
    tol max_iter dual_inf_tol constr_viol_tol compl_inf_tol diverging_iterates_tol
    acceptable_tol acceptable_iter acceptable_dual_inf_tol acceptable_constr_viol_tol
    acceptable_compl_inf_tol acceptable_obj_change_tol
    print_level print_user_options print_timing_statistics print_info_string print_frequency_iter
    output_file file_print_level option_file_name sb outlev wantsol halt_on_ampl_error
    nlp_scaling_method nlp_scaling_max_gradient nlp_scaling_min_value obj_scaling_factor
    bound_relax_factor honor_original_bounds fixed_variable_treatment check_derivatives_for_naninf
    bound_push bound_frac slack_bound_push slack_bound_frac bound_mult_init_val bound_mult_init_method
    constr_mult_init_max least_square_init_primal least_square_init_duals
    warm_start_init_point warm_start_bound_push warm_start_bound_frac warm_start_mult_bound_push
    warm_start_slack_bound_push warm_start_slack_bound_frac
    mu_strategy mu_oracle mu_init mu_min mu_max mu_target adaptive_mu_globalization
    alpha_for_y recalc_y max_soc accept_every_trial_step line_search_method
    expect_infeasible_problem start_with_resto required_infeasibility_reduction
    hessian_approximation limited_memory_max_history jacobian_regularization_value neg_curv_test_tol
    linear_solver linear_system_scaling linear_scaling_on_demand max_refinement_steps min_refinement_steps
    ma27_pivtol ma27_pivtolmax ma27_liw_init_factor ma27_la_init_factor ma27_meminc_factor
    ma57_pivtol ma57_pivtolmax ma57_pre_alloc ma57_pivot_order ma57_automatic_scaling
    ma86_u ma86_scaling ma97_u ma97_scaling mumps_pivtol mumps_pivtolmax mumps_mem_percent
    """.split()  # noqa: SIM905
)
