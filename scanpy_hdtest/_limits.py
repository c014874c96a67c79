"""Limits on what would exhaust time or memory. `docs/limits.md` states each one."""

from ._errors import TooLarge

MAX_TESTS = 1_000_000
MAX_LEVELS = 50_000
MAX_JOINT_GROUPS = 200
MAX_SAMPLES = 5_000
MAX_BAYES_GROUPS = 20
MAX_RESAMPLES = 10_000_000
MAX_PROJECTIONS = 100_000
MAX_DESIGN_COLUMNS = 2_000
MAX_GENE_SET_BYTES = 100_000_000
MAX_GENE_SET_FIELDS = 10_000_000
MAX_STORED_CONTRIBUTIONS = 25_000_000
MAX_STORED_GENES = 2_000_000


def check_group_count(n_groups: int) -> None:
    if n_groups > MAX_JOINT_GROUPS:
        raise TooLarge(
            f"A joint test of {n_groups:,} groups is past the limit of {MAX_JOINT_GROUPS}. "
            "Compare them two at a time, or choose some with groups."
        )


def check_test_count(n_tests: int) -> None:
    if n_tests > MAX_TESTS:
        raise TooLarge(
            f"The call would make {n_tests:,} tests, and the limit is {MAX_TESTS:,}. "
            "Compare with a reference instead of pairwise, or choose fewer groups, splits or gene sets."
        )
