"""Scores that are worked out from a choice's changes, against a plain pass over all features."""

import copy

import numpy as np
import pytest
import torch
from helpers import THREE_USERS

from relay_agents.informed.kinds import scorer_for
from relay_agents.recipes import recipe_for
from relay_env import Network, RelayVectorEnv

SIZE = 0.5  # the typical level of these networks, in bits per symbol


def scorer_on(network, **settings):
    torch.manual_seed(0)
    scorer = scorer_for(network, recipe_for(network, "afterstate", None, **settings))
    for mlp in scorer.slots:
        torch.nn.init.normal_(mlp[-1].weight, std=0.3)
    return scorer.requires_grad_(False)


def started(network):
    envs = RelayVectorEnv(40, network)
    levels = np.random.default_rng(0).random((40, 3, 4)) * [3, 3, 2, 2]
    return envs, torch.from_numpy(envs.reset(seed=0, options={"queues": levels})[0])


def test_a_score_is_the_network_of_the_queues_that_the_choice_leaves():
    network = Network("traffic-nodba", **THREE_USERS)
    scorer, (envs, observations) = scorer_on(network), started(network)
    scores, guesses = (
        scorer(observations).scores[:, 0],
        scorer.lookahead(observations.numpy()).guesses,
    )
    for action in range(envs.single_action_space.n):
        info = copy.deepcopy(envs).step([action] * 40)[4]
        levels = info["queues"] - np.pad(info["arrivals"], [(0, 0), (0, 0), (2, 0)])
        typical = levels[..., [0, 2, 1, 3]] / SIZE
        features = np.stack([typical / 10, np.log1p(typical)], axis=-1).reshape(40, -1)
        learned = scorer.slots[0](torch.from_numpy(features).float())[:, 0]
        np.testing.assert_allclose(
            scores[:, action].numpy() - guesses[:, 0, action], learned, atol=1e-4
        )
        waiting = (levels * ([4, 4, 8, 8] + 0.1 * levels / SIZE)).sum(axis=(1, 2))
        np.testing.assert_allclose(guesses[:, 0, action], -waiting / 3 / 10, rtol=1e-4)


@pytest.mark.parametrize("protocol", ["traffic-nodba", "traffic-odba"])
def test_a_shortlist_keeps_the_best_choice_and_its_score(protocol):
    network = Network(protocol, **THREE_USERS)
    observations = started(network)[1]
    every, few = (scorer_on(network, shortlist=count)(observations) for count in (0, 4))
    assert few.scores.shape[2] == 4
    np.testing.assert_allclose(few.scores, every.scores.gather(2, few.choices), atol=1e-5)
    np.testing.assert_allclose(few.best_value(), every.best_value(), atol=1e-5)
