"""A few seeds of scripts/random_diagrams.py."""

from random_diagrams.workers import Workers

# The later ones reach rare paths of backlash and of sliding, which the first few do not.
SEEDS = [*range(40), 300, 508, 709, 894, 929, 979, 1002, 1133, 1325, 1678, 1911]
# A diagram takes well under a second, so only a run that hangs comes near this.
SECONDS = 60


def test_the_engine_agrees_with_the_reference_and_with_itself():
    with Workers(1, SECONDS) as workers:
        verdicts = list(workers.examine(SEEDS))
    assert [str(finding) for verdict in verdicts for finding in verdict.findings] == []
    assert sum(verdict.judged for verdict in verdicts) > 10 * sum(verdict.undecided for verdict in verdicts)
