"""Compiling and its cache, a fast logarithm, array types and random streams."""

from relay_env.numerics.arrays import Bools, Floats, Ints, Singles
from relay_env.numerics.jit import compiled_method, inlined, kernel, on_compiling, subroutine
from relay_env.numerics.logarithm import log32
from relay_env.numerics.seeds import MAX_SEED, Purpose, generator
