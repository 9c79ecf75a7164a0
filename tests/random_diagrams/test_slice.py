"""The first few seeds of scripts/random_diagrams.py."""

from random_diagrams.workers import Workers

SEEDS = range(40)
# A diagram takes well under a second, so only a run that hangs comes near this.
SECONDS = 60


def test_the_engine_agrees_with_the_reference_and_with_itself():
    with Workers(1, SECONDS) as workers:
        verdicts = list(workers.examine(SEEDS))
    assert [str(finding) for verdict in verdicts for finding in verdict.findings] == []
    assert sum(verdict.judged for verdict in verdicts) > 10 * sum(verdict.undecided for verdict in verdicts)
