"""The rows of each table."""

from dataclasses import replace

from .designs import Counts, Design, Thinned
from .measure import Row
from .populations import ARRAYS
from .structures import Exchangeable, Normal, Shifted, Standardised, Unrelated

ASTRO, MICROGLIA = "Velmeshev astrocytes", "Velmeshev microglia"
B_CELLS, T_CELLS, KANG = "OneK1K B cells", "OneK1K CD4 T cells", "Kang CD4 T cells"


def of_mean_test(designs):
    return [Row("mean_test", design, n_draws) for design, n_draws in designs]


def both(design, n_draws, n_set_draws=20_000):
    return [(design, n_draws), (replace(design, sets=True), n_set_draws)]


RANDOM_SPLITS = of_mean_test(
    [
        *both(Design(ASTRO, "donors", (11, 11)), 20_000),
        *both(Design(B_CELLS, "donors", (10, 90)), 20_000),
        (Design("Colon", "donors", (22, 40)), 20_000),
        (Design(T_CELLS, "donors", (8, 12, 20)), 20_000),
        *both(Design(ASTRO, "donors", (3, 3)), 20_000),
        *both(Design(B_CELLS, "donors", (5, 5)), 10_000, 10_000),
        *both(Design(T_CELLS, "halves", (8,)), 20_000),
        *both(Design(B_CELLS, "pairs", (20,)), 20_000),
        *both(Design(B_CELLS, "donors", (10, 30), covariate=0), 10_000, 10_000),
        *both(Design(B_CELLS, "donors", (10, 30), covariate=0.6), 10_000, 10_000),
        (Design(KANG, "cells", (100, 1000), sets=True), 3_000),
        *both(Design(B_CELLS, "cells", (1000, 1000)), 3_000),
        (Design(B_CELLS, "cells", (250, 2000)), 3_000),
        (Design(MICROGLIA, "cells", (250, 2000), sets=True), 20_000),
        (Design(KANG, "cells", (50, 4000), sets=True), 10_000),
    ]
)
UNEQUAL_VARIANCES = of_mean_test(
    [
        (Thinned(T_CELLS), 2_000),
        (Thinned(MICROGLIA), 2_000),
        *(
            (Design(study, "donors", (10, 30), spread=spread, covariate=covariate), 3_000)
            for study, spread in ((B_CELLS, 2), ("Colon", 2), (B_CELLS, 0.5))
            for covariate in (None, 0, 0.6)
        ),
    ]
)
HARD = of_mean_test(
    [
        *((Design(B_CELLS, "donors", sizes), 5_000) for sizes in ((3, 9), (2, 20))),
        *((Design(B_CELLS, "donors", sizes, spread=2), 5_000) for sizes in ((3, 4), (3, 9), (4, 8), (4, 12), (6, 18))),
        (Design(B_CELLS, "donors", (8, 24), spread=2, covariate=0.6), 3_000),
        (Design("Colon", "donors", (10,) * 6, spread=4), 5_000),
        (Design(B_CELLS, "donors", (10, 30), spread=2, sets=True), 10_000),
        *((Design("AGEMAP", "pairs", (n,), skewed=True), 10_000) for n in (8, 12, 24, 50)),
        (Design(B_CELLS, "pairs", (12,), skewed=True, sets=True), 10_000),
    ]
)
PLANTED = of_mean_test(
    [
        (Design(ASTRO, "donors", (11, 11), shift=3), 3_000),
        (Design("Colon", "donors", (22, 40), shift=3), 3_000),
        (Design(B_CELLS, "donors", (10, 30), sets=True, shift=3), 3_000),
        (Design(ASTRO, "donors", (3, 3), shift=4), 3_000),
        (Design(T_CELLS, "halves", (8,), shift=1), 3_000),
        (Design(B_CELLS, "pairs", (20,), shift=1), 3_000),
        (Design(MICROGLIA, "cells", (250, 2000), sets=True, shift=4), 3_000),
    ]
)

MATRIX_TOOLS = ("mean_matrix_test", "mean_matrix_groups", "mean_matrix_classify")
THREE_NOISY = Design(B_CELLS, "donors", (3, 9), spread=2)
TISSUES = Design("AGEMAP", "tissues", (24,), skewed=True)
OTHER_TOOLS = [
    Row("linear_test", Design(B_CELLS, "donors", (10, 30)), 1_000),
    Row("linear_test", Design(B_CELLS, "donors", (10, 30), spread=2, covariate=0.6), 1_000),
    Row("linear_test", Design(B_CELLS, "donors", (10, 12), spread=2), 1_000),
    Row("linear_test", Design(B_CELLS, "pairs", (20,)), 1_000),
    Row("linear_test", Design(B_CELLS, "cells", (250, 2000), sets=True, spread=2), 1_000),
    Row("linear_test", THREE_NOISY, 5_000),
    Row("linear_test", replace(TISSUES, spread=2), 1_000),
    Row("mean_test", replace(TISSUES, spread=2), 1_000),
    Row("mean_matrix_test", TISSUES, 1_000),
    *(Row(tool, Design(B_CELLS, "pairs", (20,)), 500) for tool in MATRIX_TOOLS),
    Row("bayes_manova", Design(ASTRO, "donors", (11, 11)), 300),
    Row("bayes_manova", Design(B_CELLS, "donors", (6, 18), spread=2), 300),
    Row("compare_groups", Counts(B_CELLS, "donors", (10, 10)), 300),
    Row("compare_groups", Counts(T_CELLS, "donors", (3, 3)), 300),
    Row("compare_groups", Counts(KANG, "cells", (100, 400)), 300),
    Row("independence_test", Unrelated("SRBCT", "donors", (20,), 60), 1_000),
    Row("independence_test", Unrelated(KANG, "cells", (60,), 60), 1_000),
    Row("independence_test", Unrelated(KANG, "cells", (1200,), 20), 1_000),
]


def both_methods(designs, n_draws, **options):
    methods = ("li_chen", "schott")
    return [Row("covariance_test", design, n_draws, method, **options) for design in designs for method in methods]


COVARIANCES_OF_ARRAYS = [
    *both_methods([Shifted(study, "donors", sizes) for study in ARRAYS for sizes in ((20, 20), (8, 24))], 4_000),
    *both_methods([Shifted("SRBCT", "donors", (8, 24), 60), Shifted(B_CELLS, "donors", (5, 5))], 2_000),
    Row("covariance_test", Shifted("Corneal", "donors", (8, 12, 20)), 2_000, "schott"),
]
COVARIANCES_OF_CELLS = [
    *both_methods([Shifted(KANG, "cells", (30, 30), 60), Shifted(KANG, "cells", (15, 45), 60)], 4_000),
    *both_methods([Shifted(MICROGLIA, "cells", (15, 45), 60), Shifted(B_CELLS, "cells", (30, 30), 10)], 2_000),
    *both_methods([Shifted(KANG, "cells", (1500, 1500), 60)], 200),
]
INTRACLASS = [
    *(
        Row("intraclass_test", kind(study, source, (n_units,), 30), 2_000)
        for kind in (Exchangeable, Standardised)
        for study, source, n_units in (("Colon", "donors", 20), (KANG, "cells", 40))
    ),
    Row("intraclass_test", Exchangeable(KANG, "cells", (1500,), 120), 200),
]
PLANTED_COVARIANCES = both_methods(
    [
        Normal((20, 20), 100, first_correlation=0.65),
        Normal((20, 20), 100, first_variance=2),
        Normal((8, 24), 100, first_correlation=0.7),
        Normal((24, 8), 100, first_variance=3.5),
    ],
    1_500,
    n_resamples=999,
)
