"""One model over all arms, with the linear predictor: the arm's effect plus the covariates'."""
