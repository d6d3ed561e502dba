"""Turn a name, a function or an object into a policy that can be asked for actions."""
