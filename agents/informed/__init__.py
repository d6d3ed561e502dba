"""Learning with the rate formulas: the look-ahead, the shaped reward and the afterstate learner."""
