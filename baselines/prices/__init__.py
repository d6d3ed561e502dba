"""The paper's λ: the prices of buffered bits that balance infinite buffers."""

from relay_baselines.prices.lambdas import METHODS
from relay_baselines.prices.with_limits import why_no_prices
