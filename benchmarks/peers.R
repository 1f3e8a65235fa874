# Times one R package on one design, on one core: Rscript peers.R DESIGN
# Prints the package, its version and milliseconds a trial; prints nothing if it is not installed.

bayesct <- function(...) function(trials) {
  for (trial in seq_len(trials)) {
    bayesCT::binomialBACT(
      ..., EndofStudy = 50, prop_loss_to_followup = 0.1, futility_prob = 0.05, expected_success_prob = 0.9,
      N_impute = 25, number_mcmc = 1000
    )
  }
}

peers <- list(
  binary_two_arm = list("bayesCT", 12, bayesct(
    p_treatment = 0.45, p_control = 0.3, N_total = 400, lambda = c(0.5, 1), lambda_time = 60,
    interim_look = c(200, 260, 320), block = 4, prob_ha = 0.975
  )),
  binary_goal_history = list("bayesCT", 12, bayesct(
    p_treatment = 0.08, y0_treatment = 5, N0_treatment = 55, N_total = 900, lambda = c(0.3, 1), lambda_time = 25,
    interim_look = c(410, 440, 670), alternative = "less", h0 = -0.03
  )),
  survival_logrank = list("goldilocks", 25, function(trials) goldilocks::sim_trials(
    hazard_treatment = c(0.02, 0.012), hazard_control = c(0.03, 0.018), cutpoints = 12, N_total = 400,
    lambda = c(5, 12), lambda_time = 6, interim_look = c(200, 300), end_of_study = 24, block = 4,
    alternative = "less", Fn = 0.05, Sn = 0.9, prob_ha = 0.975, N_impute = 200, N_trials = trials, method = "logrank"
  )),
  adaptive_three_arm = list("BAR", 40, function(trials) BAR::get_oc_BAR(
    c(0.1, 0.5, 0.8), n_burn_in = 10, tot_num = 150, block_size = 1, power_c = 0.5, reptime = trials
  )),
  best_of_four = list("adaptr", 200, function(trials) adaptr::run_trials(
    adaptr::setup_trial_binom(
      arms = c("A", "B", "C", "D"), true_ys = c(0.2, 0.25, 0.3, 0.38), data_looks = seq(200, 1000, 100),
      highest_is_best = TRUE, soften_power = 0.5, n_draws = 5000
    ),
    n_rep = trials, cores = 1
  )),
  published_adaptr = list("adaptr", 40, function(trials) adaptr::run_trials(
    adaptr::setup_trial_binom(
      arms = c("A", "B", "C"), true_ys = c(0.25, 0.2, 0.3), min_probs = rep(0.2, 3),
      data_looks = seq(300, 2000, 100), randomised_at_looks = c(seq(400, 2000, 100), 2000),
      superiority = 0.9814318, inferiority = 0.0185682, equivalence_prob = 0.9, equivalence_diff = 0.05, n_draws = 5000
    ),
    n_rep = trials, cores = 1
  )),
  survival_event_driven = list("rpact", 20000, function(trials) rpact::getSimulationSurvival(
    rpact::getDesignGroupSequential(kMax = 3, alpha = 0.025, typeOfDesign = "OF"),
    lambda2 = 0.03, hazardRatio = 0.67, directionUpper = FALSE, accrualTime = c(0, 6), accrualIntensity = c(5, 12),
    maxNumberOfSubjects = 400, plannedEvents = c(70, 140, 210), maxNumberOfIterations = trials
  ))
)

peer <- peers[[commandArgs(trailingOnly = TRUE)]]
package <- peer[[1]]
trials <- peer[[2]]
if (suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) {
  invisible(capture.output({
    peer[[3]](2)
    seconds <- system.time(peer[[3]](trials))[["elapsed"]]
  }))
  cat(package, as.character(packageVersion(package)), 1000 * seconds / trials, "\n")
}
