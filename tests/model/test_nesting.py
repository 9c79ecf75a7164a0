import blocksim
from blocksim import limits
from blocksim.model.nesting import walk
from blocksim.model.scope import Scope
from blocksim.studies.contents import all_blocks

INSIDE = {"blocks": {"gain": {"type": "Gain"}, "odd": {"type": "NoSuchType"}}}


def holder(block_type, key="diagram"):
    return {"type": block_type, "params": {key: INSIDE}}


def test_the_walk_enters_a_controllers_model_unless_only_subsystems_are_wanted():
    content = {"blocks": {"a": holder("Subsystem"), "b": holder("NonlinearMPC", "model")}}
    paths = ["a", "a/gain", "a/odd", "b", "b/gain", "b/odd"]
    assert [entry.path for entry in walk(content, Scope())] == paths
    assert [entry.path for entry in walk(content, Scope(), subsystems_only=True)] == paths[:4]


def test_blocks_of_unknown_type_count_towards_the_end_of_the_walk(monkeypatch):
    diagram = blocksim.Diagram.from_dict({"blocks": {name: holder("Subsystem") for name in "abc"}})
    monkeypatch.setattr(limits, "BLOCKS", 3)
    assert [found.path for found in all_blocks(diagram)] == ["a", "a/gain", "b"]
