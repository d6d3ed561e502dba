"""From the ways of giving a policy to something that can be asked for actions."""
