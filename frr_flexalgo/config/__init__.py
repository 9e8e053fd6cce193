"""Reads configuration and topology files into `model` values.

`document` parses a file into plain data. The pydantic tables in `settings_schema` (one sidecar) or
`topology_schema` (a whole network) check each key. `settings_file` or `topology_file` then checks
the keys against each other and builds the `Settings` or the `Topology`, which `areas` divides into
areas or levels. A mistake becomes one message with the file, the place and the cause.

Both schemas are built from `schema`, and share the tables in `advertised`. `hints` suggests the key
that a typo meant. `assignments` checks a `KEY=VALUE` of `what-if` by the same tables, and
`definition_keys` writes a definition back as keys. `measure` is the table of that name.
"""
