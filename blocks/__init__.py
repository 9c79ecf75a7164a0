"""The standard block library. Every module here is searched for blocks, so heavy imports come late."""

import sys

from ._aliases import AliasImporter

sys.meta_path.append(AliasImporter())
