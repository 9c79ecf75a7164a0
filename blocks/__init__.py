"""The standard block library. Every module here is searched for blocks, so heavy imports come late."""
