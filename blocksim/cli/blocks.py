"""`blocksim blocks` lists the block types, or describes one."""

from __future__ import annotations

import argparse
import json

from .options import add_blocks_option, load_blocks


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("type", nargs="?", metavar="TYPE", help="describe this block type")
    whole = parser.add_mutually_exclusive_group()
    whole.add_argument("--reference", action="store_true", help="describe every type, in Markdown")
    whole.add_argument("--schema", action="store_true", help="print the JSON Schema of diagram files")
    add_blocks_option(parser)


def run(args: argparse.Namespace) -> int:
    from blocksim.model import reference, registry

    load_blocks(args)
    if args.schema:
        print(json.dumps(reference.json_schema(), indent=1))
    elif args.reference:
        print(reference.markdown())
    elif args.type:
        print(reference.describe(registry.find(args.type)))
    else:
        for family, types in reference.families().items():
            print(family)
            for block_type in types:
                print(f"  {block_type.__name__:26}{reference.summary(block_type)}")
    return 0
