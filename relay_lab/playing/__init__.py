"""Play a policy on a comparison's channels: in batches, or by stepping a user's environment."""
