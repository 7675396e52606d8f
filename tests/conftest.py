import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

collect_ignore_glob = ["released/*/*.ipynb"]  # These are a user's files, and not for nbval.

# Left out of `make test`, to keep it to minutes. `make test-slow` runs them, as CI does.
SLOW = {
    "test_examples[notebooks.md]",
    "test_examples[portfolio.md]",
    "test_the_norwegian_premiums",
    "test_as_published_gives_the_printed_premiums_and_the_same_bytes",
    "test_a_long_temporary_folder",
    "test_the_figures_as_published",
    "test_a_sweep_runs_again_when_a_file_a_module_or_a_tag_changes",
    "test_reproduce_gives_what_papermill_gives[exits badly]",
    "test_reproduce_gives_what_papermill_gives[expects an error]",
    "test_a_changed_number_fails_nbval",
    "test_the_wheel_runs_its_own_notebooks",
    "test_risk_with_reactions_agrees_with_simulation",
    "test_the_fit_recovers_simulated_parameters_within_its_standard_errors",
    "test_whole_life_insurance_is_one_without_interest",
    "test_a_users_diffusion[own2-known2]",
    "test_a_spot_rate_under_a_diffusion[0.001]",
    "test_moments_agree_with_simulation[treaty]",
    "test_a_constant_expression_is_the_plain_intensity[diffusion]",
    "test_the_boundary_at_any_time_parts_leaving_from_staying",
    "test_monte_carlo_checks_them[surrender at any time]",
    *(
        f"test_the_engines_agree_under_every_model[{{'start': 1, 'end': 9}}-{model}]"
        for model in ("cir", "hull-white", "flat-forward", "diffusion")
    ),
    *(
        f"test_the_engines_agree_under_every_model[{{'at': range(1, 10)}}-{model}]"
        for model in ("flat-forward", "diffusion")
    ),
    *(f"test_every_policy_agrees_with_reserve[{k}]" for k in (2, 3, 5)),
    *(f"test_a_batch_gives_what_one_policy_at_a_time_does[{k}]" for k in (1, 3)),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in (x for x in items if x.name in SLOW):
        item.add_marker(pytest.mark.slow)
