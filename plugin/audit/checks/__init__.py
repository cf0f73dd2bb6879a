"""The check of each rule. One returns if the rule is met, and else raises `FailedError`."""
