"""`blocksim examples` lists the shipped diagrams, or describes or copies one."""

from __future__ import annotations

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="describe this example")
    parser.add_argument("--out", type=Path, metavar="FILE.json", help="save a copy of it to edit")


def run(args: argparse.Namespace) -> int:
    from blocksim.errors import InputError
    from blocksim.model.diagram import examples, load

    if args.name is None:
        if args.out:
            raise InputError("--out needs an example to copy. Give its name.")
        shipped = examples()
        room = max(map(len, shipped), default=0)
        for name, path in shipped.items():
            print(f"{name:{room}}  {load(path).name}")
        return 0
    diagram = load(args.name)
    print(f"{diagram.name}\n\n{diagram.description}\n")
    for name, value in diagram.parameters.items():
        print(f"  {name} = {value!r}")
    if args.out:
        if args.out.exists():
            raise InputError(f"'{args.out}' exists already. Choose another name, or remove it.")
        diagram.save(args.out)
    return 0
