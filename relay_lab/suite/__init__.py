"""The benchmark suite: fixed tasks, rules and scores."""
