"""How the commands print their results.

`tables` prints `model.results` values for people, and `as_json` gives their `--json` forms for
scripts. `packets` describes a captured packet for `decode`.
"""
