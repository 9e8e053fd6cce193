"""One algorithm in one area: election, pruning and shortest paths."""
