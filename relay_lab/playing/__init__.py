"""Play a policy on a comparison's channels, by the fast path or the faithful one."""
