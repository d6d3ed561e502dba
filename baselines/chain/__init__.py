"""Any policy's long-run figures, from its own Markov chain."""

from relay_baselines.chain.doubts import Column, Known, is_random, known_of
from relay_baselines.chain.estimating import Chain, chain_of
from relay_baselines.chain.listing import Listing, listing_of, may_have_a_chain
