"""How an environment runs: its episodes, resets, masks and copies, and the layers round it."""
