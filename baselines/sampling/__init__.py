"""What the solvers share: samples of frames, intervals, threads, and a cache of solutions."""

from relay_baselines.sampling.draws import power_of_two, sample_gains
from relay_baselines.sampling.intervals import RULE_OF_THREE, half_width
from relay_baselines.sampling.memo import forget_solutions, holding_solutions
from relay_baselines.sampling.offers import goes_both_ways, is_transfer
from relay_baselines.sampling.progress import reporting_to
from relay_baselines.sampling.threads import map_on_one_core_each, thread_map
