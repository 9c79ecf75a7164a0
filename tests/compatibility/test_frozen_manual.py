"""The examples in the manual of release 1.0 still run, and print what they printed then."""

import pytest

from manual import frozen_pages, numbers_in, run_examples

PAGES = frozen_pages()

# Figures that release 1.0 printed, in order. Timings and rounding noise are left out.
FIGURES = {
    "energy-yield.md": [4423.28, 11453.97, 44917.76, 61464.10, 288.784, 2.87104],
    "file-format.md": [],
    "floating-bodies.md": [5318.45],
    "fourier-galerkin.md": [1320622.8, 2.5],
    "hydrodynamic-data.md": [152196.15, 88606.33, 398379.04, 92129.74, 7],
    "linearize.md": [-253.8206, -100, -23.18969, -15.81760],
    "mpc.md": [2.999988, 81, 0],
    "nonlinear-mpc.md": [4.0],
    "optimum.md": [93013.58, 92862.65, 56886.75],
    "reports.md": [],
    "seas.md": [2.499577, 4188.414],
    "self-reacting.md": [1.000036],
    "sweeps.md": [0.606531, 6.06531, 0.367879, 1.353353, 3.335919, 2.023337, 0.744344, 0.693168],
    "tutorial.md": [10, 0.999877, 0.223607, 0.141421, 0.135335, 0.222066],
    "writing-blocks.md": [0.102025],
}
# A different choice of steps may move a figure within the solver's accuracy, which is well inside this.
AGREEMENT = 1e-4


@pytest.mark.parametrize("page", sorted(PAGES.keys() | FIGURES.keys()))
def test_the_examples_print_the_same_figures(page, tmp_path):
    assert PAGES[page]
    printed = run_examples(PAGES[page], tmp_path)
    remaining = iter(numbers_in(printed))  # Each search goes on from where the last one ended.
    for figure in FIGURES[page]:
        assert pytest.approx(figure, rel=AGREEMENT) in remaining, printed
